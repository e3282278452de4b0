"""The block recurrence in Triton. Each program takes a few columns through all the blocks."""

from typing import Any

import jax

from jaxtsad_kernels.launch import on_triton
from jaxtsad_kernels.recurrence.tiles import Tiles
from jaxtsad_kernels.target import Target

_MOST_ROWS = 128

forward = Tiles(on_triton, width=16, group=lambda blocks, rows: blocks).forward


def refusal(blocks: jax.Array, state: jax.Array, step: Any, target: Target) -> str | None:
    if blocks.shape[2] > _MOST_ROWS or blocks.shape[2].bit_count() != 1:
        return f"a block's rows must be a power of two, and at most {_MOST_ROWS}"
    return None
