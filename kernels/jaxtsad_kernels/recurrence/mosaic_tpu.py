"""The block recurrence on TPU. Columns lie along the lanes, and groups of blocks stream through."""

import functools
from typing import Any

import jax

from jaxtsad_kernels.launch import on_tpu
from jaxtsad_kernels.padding import LANES, round_up
from jaxtsad_kernels.recurrence.tiles import Tiles
from jaxtsad_kernels.target import Target

_GROUP_ROWS = 2048  # A megabyte of vector memory.


def _group(blocks: int, rows: int) -> int:
    return min(max(_GROUP_ROWS // round_up(rows, 8), 1), blocks)


forward = Tiles(functools.partial(on_tpu, in_order=True), LANES, _group).forward


def refusal(blocks: jax.Array, state: jax.Array, step: Any, target: Target) -> str | None:
    return f"it takes blocks of at most {_GROUP_ROWS} rows" if blocks.shape[2] > _GROUP_ROWS else None
