"""The U-Net's layers, over one (rows, columns, features) image."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

EPSILON = 1e-5


def dense(features: int, dtype: Any, name: str, use_bias: bool = True) -> nn.Module:
    return nn.Dense(features, use_bias, dtype=dtype, name=name)


class Convolution(nn.Module):
    """A 3x3 convolution as one matrix product, whose gradient is many times faster on CPU than XLA's own."""

    features: int
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        rows, columns, inputs = x.shape
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (3, 3, inputs, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        padded = jnp.pad(x.astype(self.dtype), ((1, 1), (1, 1), (0, 0)))
        patches = [padded[i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
        y = jnp.concatenate(patches, -1) @ kernel.reshape(-1, self.features).astype(self.dtype)
        return y + bias.astype(self.dtype)


class ImageNorm(nn.Module):
    """Group normalisation with one group, in float32."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        centred = x - x.mean(dtype=jnp.float32)
        return (centred * (jax.lax.rsqrt(jnp.mean(centred**2) + EPSILON) * scale) + bias).astype(x.dtype)


class ResNetBlock(nn.Module):
    """Two convolutions, with the step's (2 x features,) scale and shift between them."""

    features: int
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array, modulation: jax.Array) -> jax.Array:
        scale, shift = jnp.split(modulation.astype(self.dtype), 2)
        y = ImageNorm(name="first_norm")(Convolution(self.features, self.dtype, name="first")(x))
        y = nn.silu(y * (1 + scale) + shift)
        y = nn.silu(ImageNorm(name="second_norm")(Convolution(self.features, self.dtype, name="second")(y)))
        return y + (x if x.shape[-1] == self.features else dense(self.features, self.dtype, "skip")(x))


def _softmax_mix(logits: jax.Array, values: jax.Array) -> jax.Array:
    logits = logits.astype(jnp.float32)
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    return ((weights.astype(values.dtype) @ values) / weights.sum(-1, keepdims=True)).astype(values.dtype)


class Attention(nn.Module):
    """Residual attention between all pixels: linear (Shen et al., 2021) or full.

    The heads are wider than the image has features. So the pixels are mixed as they are, and the value
    and output projections come afterwards, as one small matrix a head.
    """

    heads: int
    depth: int
    linear: bool
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        features = x.shape[-1]
        projection = nn.initializers.lecun_normal(in_axis=-1, out_axis=-2, batch_axis=(0, 1))
        qkv = self.param("qkv", projection, (3, self.heads, self.depth, features)).astype(self.dtype)
        out = self.param("out", nn.initializers.lecun_normal(), (self.heads, self.depth, features))
        bias = self.param("bias", nn.initializers.zeros, (features,)).astype(self.dtype)
        pixels = ImageNorm(name="norm")(x).reshape(-1, features)
        query, key, value = qkv
        value_out = jnp.einsum("hdc,hdf->hcf", value, out.astype(self.dtype))
        if self.linear:
            context = _softmax_mix(jnp.einsum("hdc,pc->hdp", key, pixels), pixels) @ value_out
            mixed = _softmax_mix(jnp.einsum("pc,hdc->hpd", pixels, query), context * self.depth**-0.5).sum(0)
            return x + ImageNorm(name="out_norm")(mixed + bias).reshape(x.shape)
        queries = pixels @ (jnp.einsum("hdc,hdf->hcf", query, key) * self.depth**-0.5)
        mixed = jnp.einsum("hpc,hcf->pf", _softmax_mix(queries @ pixels.T, pixels), value_out)
        return x + (mixed + bias).reshape(x.shape)


def halve(x: jax.Array) -> jax.Array:
    """Each 2x2 patch as one pixel of four times the features. Odd sizes are padded with zeros."""
    x = jnp.pad(x, ((0, x.shape[0] % 2), (0, x.shape[1] % 2), (0, 0)))
    rows, columns = x.shape[0] // 2, x.shape[1] // 2
    return x.reshape(rows, 2, columns, -1).swapaxes(1, 2).reshape(rows, columns, -1)


def double(x: jax.Array, rows: int, columns: int) -> jax.Array:
    """Each pixel as a 2x2 patch, cut to the size that `halve` was given."""
    return x.repeat(2, 0).repeat(2, 1)[:rows, :columns]
