"""Attention among pixels on TPU. One image's (keys, queries) scores stay in vector memory."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental import pallas as pl

from jaxtsad_kernels.attention.on_chip import product, softmax_over_keys, usual_precision
from jaxtsad_kernels.costs import on_tpu_with_cost
from jaxtsad_kernels.padding import LANES, round_up
from jaxtsad_kernels.target import Target

_MOST_SCORES = 2**18  # What fits in 16 MiB of vector memory, with the blocks.
_BLOCK_VALUES = 2**17  # Of each array, in one step of the grid.


def _kernel(groups: int, *refs: Any) -> None:
    """After q, k and v comes the output, or else the cotangent and the three gradients."""
    dtype = refs[0].dtype
    multiply = functools.partial(product, dtype=dtype, precision=usual_precision(dtype))

    def weigh(scores: Array) -> Array:
        grouped = scores.reshape(groups, -1, scores.shape[1]) if groups > 1 else scores
        return softmax_over_keys(grouped, 1.0).reshape(scores.shape)

    @pl.loop(0, refs[0].shape[0])
    def attend(image: Array) -> None:
        q, k, v = (ref[image] for ref in refs[:3])
        scores = multiply(k, q, (0, 0))
        if len(refs) == 4:
            refs[3][image] = multiply(v, weigh(scores), (1, 0)).astype(dtype)
            return
        (weights, pull_back), cotangent = jax.vjp(weigh, scores), refs[3][image]
        of_scores = pull_back(multiply(v, cotangent, (0, 0)))[0].astype(dtype)
        factors = (k, of_scores, (1, 0)), (q, of_scores, (1, 1)), (cotangent, weights, (1, 1))
        for ref, pair in zip(refs[4:], factors, strict=True):
            ref[image] = multiply(*pair).astype(dtype)


def _block_values(q: Array, k: Array) -> int:
    return round_up(q.shape[1], 8) * round_up(max(q.shape[2], k.shape[2]), LANES)


def _run(*arguments: Any) -> list[Array]:
    *arrays, groups, target = arguments
    images = len(arrays[0])
    count = min(_BLOCK_VALUES // _block_values(*arrays[:2]), images)
    blocks = [pl.BlockSpec((count, *x.shape[1:]), lambda step: (step, 0, 0)) for x in arrays]
    results = 1 if len(arrays) == 3 else 3
    return on_tpu_with_cost(
        functools.partial(_kernel, groups),
        target,
        grid=(pl.cdiv(images, count),),
        in_specs=blocks,
        out_shape=[jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays[:results]],
        out_specs=blocks[:results],
    )(*arrays)


forward = backward = _run


def refusal(q: Array, k: Array, groups: int, target: Target) -> str | None:
    if q.dtype == jnp.float16:
        return "it takes float32 and bfloat16, not float16"
    scores = round_up(k.shape[2], 8) * round_up(q.shape[2], LANES)
    if scores > _MOST_SCORES or _block_values(q, k) > _BLOCK_VALUES:
        return f"it takes at most {_MOST_SCORES} scores and {_BLOCK_VALUES} values an image"
    return "it takes groups of a multiple of 8 keys" if groups > 1 and k.shape[2] // groups % 8 else None
