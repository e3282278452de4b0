"""Layer normalisation."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.layouts import row_major
from jaxtsad_kernels.padding import LANES
from jaxtsad_kernels.platforms import on_cpu, platform

_EPSILON = 1e-5


def row_sums(x: jax.Array) -> jax.Array:
    """Sums the last axis. On CPU, XLA would fuse a reduction's neighbours into it and slow them."""
    return unfused(jnp.sum, x, axis=-1)


def _mean(x: jax.Array) -> jax.Array:
    return row_sums(x)[..., None] / x.shape[-1]


def _standardise_forward(x: jax.Array) -> tuple[jax.Array, Any]:
    centred = x - _mean(x)
    factor = jax.lax.rsqrt(_mean(centred**2) + _EPSILON)
    standard = centred * factor
    return standard, (standard, factor)


def _standardise_backward(saved: Any, cotangent: jax.Array) -> tuple[jax.Array]:
    standard, factor = saved
    return ((cotangent - _mean(cotangent) - standard * _mean(cotangent * standard)) * factor,)


@jax.custom_vjp
def _standardise_on_cpu(x: jax.Array) -> jax.Array:
    return _standardise_forward(x)[0]


_standardise_on_cpu.defvjp(_standardise_forward, _standardise_backward)


@jax.custom_jvp
def _row_major_in_training(x: jax.Array) -> jax.Array:
    """Keeps a TPU from transposing `x` for its sums, and back again for each attention kernel."""
    return x


@_row_major_in_training.defjvp
def _constrained(values: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    return row_major((*values, *tangents))


def _standardise(x: jax.Array) -> jax.Array:
    if on_cpu():
        return _standardise_on_cpu(x.astype(jnp.float32))
    if platform() == "tpu" and x.shape[-1] > LANES:
        x = _row_major_in_training(x)
    return jax.nn.standardize(x.astype(jnp.float32), epsilon=_EPSILON)


class LayerNorm(nn.Module):
    """Normalises the last axis, with float32 statistics."""

    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        return (_standardise(x) * scale + bias).astype(self.dtype)
