"""The nearest windows on TPU. Queries lie along the lanes, and all keys stay in vector memory."""

import jax

from jaxtsad_kernels.launch import on_tpu
from jaxtsad_kernels.nearest.tiles import Tiles
from jaxtsad_kernels.padding import LANES, round_up
from jaxtsad_kernels.target import Target

_MOST_KEYS, _MOST_DEPTH = 8192, 64  # Two buffers of keys then take half of 16 MiB.

_MOST_QUERIES = 8 * LANES  # In a tile, whose distances then take eight registers.


def _width(queries: int) -> int:
    """Of equal tiles, so that less than a register of each is padding."""
    return round_up(-(-queries // -(-queries // _MOST_QUERIES)), LANES)


forward = Tiles(on_tpu, height=8, width=_width).forward


def refusal(queries: jax.Array, keys: jax.Array, setting: None, target: Target) -> str | None:
    if keys.shape[1] > _MOST_KEYS or keys.shape[2] > _MOST_DEPTH:
        return f"it takes at most {_MOST_KEYS} keys of depth {_MOST_DEPTH}"
    return None
