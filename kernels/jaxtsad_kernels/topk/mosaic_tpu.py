"""Top-k attention on TPU. Queries lie along the lanes, so counting over keys adds whole registers."""

from collections.abc import Sequence

import jax

from jaxtsad_kernels.launch import on_tpu
from jaxtsad_kernels.padding import LANES, round_up
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head
from jaxtsad_kernels.topk.tiles import Tiles

_MOST_KEYS, _MOST_DEPTH, _MOST_RATIOS = 512, 128, 8  # What fits in 16 MiB of vector memory.

_tiles = Tiles(on_tpu, lambda queries, keys, depth: (LANES, round_up(keys, 16), depth))
forward, backward = by_head(_tiles.forward), by_head(_tiles.backward)


def refusal(q: jax.Array, k: jax.Array, counts: Sequence[int], target: Target) -> str | None:
    if q.dtype == "float16":
        return "it takes float32 and bfloat16, not float16"
    if k.shape[1] > _MOST_KEYS or k.shape[3] > _MOST_DEPTH or len(counts) > _MOST_RATIOS:
        return f"it takes at most {_MOST_KEYS} keys of depth {_MOST_DEPTH}, and {_MOST_RATIOS} ratios"
    return None
