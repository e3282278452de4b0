"""Filling a missing cell with its channel's last value, in NumPy or JAX."""

from typing import Any

import numpy as np


def forward_fill(values: Any, seen: Any) -> Any:
    """(rows, channels) values, with each cell that is not `seen` replaced by the latest that is.

    Cells before a channel's first seen one take the value of row 0.
    """
    xp = values.__array_namespace__()
    rows = seen * xp.arange(values.shape[0])[:, None]
    if xp is np:
        return np.take_along_axis(values, np.maximum.accumulate(rows), 0)
    import jax  # Here, so that events and metrics do not wait for it.

    return xp.take_along_axis(values, jax.lax.cummax(rows), 0)
