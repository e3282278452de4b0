"""The steps that attention kernels take on their tiles."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def usual_precision(dtype: Any) -> lax.Precision:
    """Like XLA's own products on a TPU, a kernel's round float32 to bfloat16 unless JAX is told otherwise."""
    rounds = jax.config.values["jax_default_matmul_precision"] in (None, "default", "bfloat16")
    return lax.Precision.DEFAULT if rounds or dtype.itemsize < 4 else lax.Precision.HIGHEST


def product(left: Array, right: Array, summed: tuple[int, int], dtype: Any, precision: Any) -> Array:
    """The float32 product of two matrices, taken in `dtype`, over the `summed` axis of each."""
    dimensions = (((summed[0],), (summed[1],)), ((), ()))
    return lax.dot_general(left.astype(dtype), right.astype(dtype), dimensions, precision, jnp.float32)


def _scaled(x: Array, scale: float) -> Array:
    return x if scale == 1 else x * scale


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def softmax_over_keys(scores: Array, scale: float) -> Array:
    """Of `scale` times (..., keys, queries) scores. The gradient that JAX would derive takes more steps."""
    powers = jnp.exp(_scaled(scores - scores.max(-2, keepdims=True), scale))
    return powers * (1 / powers.sum(-2, keepdims=True))


def _gradient(scale: float, weights: Array, cotangent: Array) -> tuple[Array]:
    return (_scaled(weights * (cotangent - (weights * cotangent).sum(-2, keepdims=True)), scale),)


softmax_over_keys.defvjp(lambda scores, scale: (softmax_over_keys(scores, scale),) * 2, _gradient)
