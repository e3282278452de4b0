"""Top-k attention in Triton, whose tiles' sides are powers of two, and 16 or more in a product."""

import functools
from collections.abc import Sequence

import jax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_triton
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head
from jaxtsad_kernels.topk.tiles import Tiles

_WARPS = 8  # With fewer, a thread needs more registers than it may have.
_TILE_VALUES = 2048  # 8 registers a thread for each tile of scores.
_MOST_KEYS, _MOST_DEPTH = 128, 64  # Keys and values then fit the shared memory of every card.


def _sizes(queries: int, keys: int, depth: int) -> tuple[int, int, int]:
    queries, keys, depth = (max(pl.next_power_of_2(size), 16) for size in (queries, keys, depth))
    return min(queries, _TILE_VALUES // keys, 64), keys, depth


_tiles = Tiles(functools.partial(on_triton, warps=_WARPS), _sizes)
forward, backward = by_head(_tiles.forward), by_head(_tiles.backward)


def refusal(q: jax.Array, k: jax.Array, counts: Sequence[int], target: Target) -> str | None:
    if k.shape[1] > _MOST_KEYS or k.shape[3] > _MOST_DEPTH:
        return f"it takes at most {_MOST_KEYS} keys of depth {_MOST_DEPTH}"
    return None
