"""Offset subtraction on TPU. All rows of 128 lanes stay in vector memory."""

import jax

from jaxtsad_kernels.costs import on_tpu_with_cost
from jaxtsad_kernels.offset.stencils import Stencils, in_blocks
from jaxtsad_kernels.target import Target

_MOST_ROWS = 4096  # Two inputs, each with two buffers, then take half of 16 MiB.

_stencils = Stencils(tile=64, launch=in_blocks(on_tpu_with_cost))
forward, backward = _stencils.forward, _stencils.backward


def refusal(a: jax.Array, b: jax.Array, reach: int, target: Target) -> str | None:
    if a.shape[1] + 4 * reach > _MOST_ROWS:
        return f"rows + 4 * reach must be at most {_MOST_ROWS}, not {a.shape[1] + 4 * reach}"
    return None
