"""Offset subtraction in Mosaic GPU. A tile is contiguous, so a warpgroup loads it straight into registers."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_mosaic_gpu
from jaxtsad_kernels.offset.stencils import Read, Stencils
from jaxtsad_kernels.target import Target


def _launch(
    compute: Callable[[Read], jax.Array], inputs: list[jax.Array], out_shape: Any, tile: int, target: Target
) -> jax.Array:
    blocks, rows, _ = out_shape.shape

    def kernel(block: jax.Array, number: jax.Array, *refs: Any) -> None:
        first = number * tile
        result = compute(lambda which, offset: refs[which][block, pl.ds(first + offset, tile), :])
        refs[-1][block, pl.ds(first, tile), :] = result

    return on_mosaic_gpu(kernel, target, out_shape=[out_shape], grid=(blocks, rows // tile))(*inputs)[0]


_stencils = Stencils(tile=8, launch=_launch)
forward, backward = _stencils.forward, _stencils.backward


def refusal(a: jax.Array, b: jax.Array, reach: int, target: Target) -> str | None:
    return None
