"""A phase-locked loop, which keeps rows in step with a periodic profile."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad_kernels.dispatch import Call, bind, run
from jaxtsad_kernels.padding import LANES

BLOCK_ROWS = LANES


def phase_locked_loop(
    blocks: jax.Array,
    places: jax.Array,
    profile: jax.Array,
    steering: jax.Array,
    periods: jax.Array,
    start: jax.Array,
    *,
    clip: float,
    implementation: str | None = None,
    interpret: bool = False,
) -> jax.Array:
    """The slip before each block of rows, and the block's pull on it. It has no derivative.

    The slip is how far the rows run ahead of their places. With both tables read at `place + slip`, by linear
    interpolation, a block's pull is the sum of `clip(value - profile) * steering`, and is added to the slip.

    Args:
        blocks: (blocks, `BLOCK_ROWS`, channels) float32, NaN where there is no value.
        places: (blocks, `BLOCK_ROWS`) each row's place in the profile, from 0 to its period.
        profile, steering: (any, channels) tables, which repeat after their periods.
        periods: (2,) the entries that are used of each table. The second must divide the first.
        start: (2,) the first slip, and a pull that is added to the first block's.
        implementation, interpret: as for `nearest_windows`. There is a kernel for TPU.

    Returns:
        (blocks, 2) slips and pulls.
    """
    if blocks.shape[1:2] != (BLOCK_ROWS,) or places.shape != blocks.shape[:2]:
        raise ValueError(
            f"blocks and places must have {BLOCK_ROWS} rows each: {blocks.shape}, {places.shape}"
        )
    call = Call(__name__, clip, (3, 2, 2, 2, 1, 1), implementation, interpret, _result_types)
    arrays = (jnp.asarray(x, jnp.float32) for x in (blocks, places, profile, steering, periods, start))
    return run(call, *map(jax.lax.stop_gradient, arrays), differentiable=bind)[0][..., 0]


def _result_types(blocks: Any) -> list[Any]:
    return [blocks.update(shape=(*blocks.shape[:-2], 2, 1))]
