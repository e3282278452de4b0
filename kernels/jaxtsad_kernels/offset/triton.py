"""Offset subtraction in Triton. Shifted tiles come from device memory, through the cache."""

import jax

from jaxtsad_kernels.launch import on_triton
from jaxtsad_kernels.offset.stencils import Stencils, in_blocks

_TILE = 8
_MOST_ROWS = 65_535 * _TILE  # CUDA's limit on a grid's second dimension.

_stencils = Stencils(_TILE, in_blocks(on_triton))
forward, backward = _stencils.forward, _stencils.backward


def refusal(a: jax.Array, b: jax.Array, reach: int) -> str | None:
    if a.shape[1] + 2 * reach > _MOST_ROWS:
        return f"rows + 2 * reach must be at most {_MOST_ROWS}, not {a.shape[1] + 2 * reach}"
    return None
