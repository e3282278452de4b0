"""Dot-product attention on TPU."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxtsad_kernels.attention import packed_heads
from jaxtsad_kernels.attention.on_chip import softmax_over_keys, usual_precision
from jaxtsad_kernels.target import Target


def _weigh(scale: float, masked: bool, scores: Array, bias: Array) -> Array:
    if masked:  # The diagonal turns the row of biases into a column.
        key, lane = (lax.broadcasted_iota(jnp.int32, (len(scores), bias.size), axis) for axis in (0, 1))
        scores += jnp.where(key == lane, lax.stop_gradient(bias), 0).sum(1, keepdims=True)
    return softmax_over_keys(scores, scale)


def _run(*arguments: Any) -> list[Array]:
    *arrays, scale, target = arguments
    weigh = functools.partial(_weigh, scale, arrays[3].shape[1] > 1)
    return packed_heads.run(arrays, weigh, usual_precision(arrays[0].dtype), target)


forward = backward = _run


def refusal(q: Array, k: Array, scale: float, target: Target) -> str | None:
    return packed_heads.refusal(q, k)
