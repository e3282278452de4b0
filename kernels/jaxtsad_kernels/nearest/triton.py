"""The nearest windows in Triton. Keys come from device memory, through the cache."""

import jax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_triton
from jaxtsad_kernels.nearest.tiles import Tiles
from jaxtsad_kernels.target import Target

_MOST_DEPTH = 64  # The loop over it is unrolled.

forward = Tiles(
    on_triton, height=16, width=lambda queries: min(max(pl.next_power_of_2(queries), 8), 128)
).forward


def refusal(queries: jax.Array, keys: jax.Array, setting: None, target: Target) -> str | None:
    return f"it takes at most depth {_MOST_DEPTH}" if keys.shape[2] > _MOST_DEPTH else None
