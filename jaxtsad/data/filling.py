"""Filling a missing cell with its channel's last value, in NumPy or JAX."""

from typing import Any

import numpy as np

_BLOCK_ROWS = 128  # A TPU turns whole tiles of this size about far more simply than parts of them.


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
    # A gather of single cells would be a loop over them, and a mask would be dear to rearrange.
    gap = -np.inf if values.dtype.kind == "f" else np.iinfo(values.dtype).min
    return _by_blocks(xp.where(seen | (row == 0), values, gap), gap)


def _by_blocks(values: Any, gap: float) -> Any:
    """Fills the cells that hold `gap` in all blocks side by side, and then each block's start."""
    import jax

    def advance(latest: Any, row: Any) -> tuple[Any, Any]:
        latest = xp.where(row == gap, latest, row)
        return latest, latest

    xp, (rows, channels) = jax.numpy, values.shape
    size = min(_BLOCK_ROWS, rows)
    by_place = xp.pad(values, [(0, -rows % size), (0, 0)]).reshape(-1, size, channels).swapaxes(0, 1)
    ends, filled = jax.lax.scan(advance, by_place[0], by_place)
    if rows > size:
        before = xp.pad(_by_blocks(ends, gap)[:-1], [(1, 0), (0, 0)], constant_values=gap)
        filled = xp.where(filled == gap, before, filled)
    return filled.swapaxes(0, 1).reshape(-1, channels)[:rows]
