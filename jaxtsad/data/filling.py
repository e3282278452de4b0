"""Filling a missing cell with its channel's last value, in NumPy or JAX."""

from typing import Any

import numpy as np

_BLOCK_ROWS = 32


def forward_fill(values: Any, seen: Any) -> Any:
    """(rows, channels) values, with each cell that is not `seen` replaced by the latest that is.

    Cells before a channel's first seen one take the value of row 0.
    """
    xp = values.__array_namespace__()
    row = xp.arange(values.shape[0])[:, None]
    if xp is np:
        return np.take_along_axis(values, np.maximum.accumulate(seen * row), 0)
    import jax  # Here, so that events and metrics do not wait for it.

    from jaxtsad_kernels.platforms import on_cpu

    if on_cpu():
        return xp.take_along_axis(values, jax.lax.cummax(seen * row), 0)
    return _by_blocks(values, seen | (row == 0))  # A gather of single cells would be a loop over them.


def _by_blocks(values: Any, seen: Any) -> Any:
    """Fills all blocks of rows side by side, and then the start of each from the end of the one before."""
    import jax

    def advance(latest: Any, row: Any) -> tuple[Any, Any]:
        latest = xp.where(row[1], row[0], latest[0]), row[1] | latest[1]
        return latest, latest

    xp, (rows, channels) = jax.numpy, values.shape
    size = min(_BLOCK_ROWS, rows)
    blocks = (
        xp.pad(part, [(0, -rows % size), (0, 0)]).reshape(-1, size, channels) for part in (values, seen)
    )
    by_place: Any = tuple(part.swapaxes(0, 1) for part in blocks)
    ends, (filled, reached) = jax.lax.scan(advance, tuple(part[0] for part in by_place), by_place)
    if rows > size:
        filled = xp.where(reached, filled, xp.roll(_by_blocks(*ends), 1, 0))
    return filled.swapaxes(0, 1).reshape(-1, channels)[:rows]
