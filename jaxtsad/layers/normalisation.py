"""Layer normalisation."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad_kernels.cpu import unfused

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
def _standardise(x: jax.Array) -> jax.Array:
    return _standardise_forward(x)[0]


_standardise.defvjp(_standardise_forward, _standardise_backward)


class LayerNorm(nn.Module):
    """Normalises the last axis, with float32 statistics."""

    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        return (_standardise(x.astype(jnp.float32)) * scale + bias).astype(self.dtype)
