"""Offset subtraction in Triton. Shifted tiles come from device memory, through the cache."""

import jax

from jaxtsad_kernels.launch import on_triton
from jaxtsad_kernels.offset.stencils import Stencils, in_blocks
from jaxtsad_kernels.target import Target

_stencils = Stencils(tile=8, launch=in_blocks(on_triton))
forward, backward = _stencils.forward, _stencils.backward


def refusal(a: jax.Array, b: jax.Array, reach: int, target: Target) -> str | None:
    return None
