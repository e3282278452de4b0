"""Exact order statistics of sliding windows, with no sort."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxtsad_kernels.dispatch import Call, bind, run


def sliding_rank(blocks: jax.Array, windows: Sequence[tuple[int, int]]) -> jax.Array:
    """After each block, the least of some order statistics of the latest values. It has no derivative.

    Args:
        blocks: (blocks, values in a block) float32 consecutive values.
        windows: pairs of a window's length and a rank in it, from 0 for its lowest value.

    Returns:
        (blocks,). Where a window would start before the first value, the result is NaN.

    Examples:
        >>> sliding_rank(jnp.array([[5.0, 1], [4, 2], [0, 3]]), [(3, 1)])  # The median of three.
        Array([nan,  2.,  2.], dtype=float32)
    """
    if not all(0 <= rank < length <= blocks.size for length, rank in windows):
        raise ValueError(f"each rank must lie in its window, and each window in the values: {windows}")
    call = Call(__name__, tuple(sorted(windows)), (2,), "xla", False, _result_types)
    return run(call, jax.lax.stop_gradient(jnp.asarray(blocks, jnp.float32)), differentiable=bind)[0][..., 0]


def _result_types(blocks: Any) -> list[Any]:
    return [blocks.update(shape=(*blocks.shape[:-1], 1))]
