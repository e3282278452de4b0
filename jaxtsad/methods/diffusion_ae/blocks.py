"""The U-Net's layers, over one image. Each computes in the type of its input."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.methods.diffusion_ae.image import Image, convolve

EPSILON = 1e-5


class Convolution(nn.Module):
    """A 3x3 convolution, or a 1x1 one if `pointwise`."""

    features: int
    pointwise: bool = False

    @nn.compact
    def __call__(self, x: Image) -> Image:
        shape = (x.features, self.features) if self.pointwise else (3, 3, x.features, self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape).astype(x.cells.dtype)
        bias = self.param("bias", nn.initializers.zeros, (self.features,)).astype(x.cells.dtype)
        y = x.holding(x.grid @ kernel) if self.pointwise else convolve(x, kernel)
        return y.holding(y.cells + y.spread(bias))


class ImageNorm(nn.Module):
    """Group normalisation with one group, in float32, then the step's scale and shift if there are any."""

    @nn.compact
    def __call__(self, x: Image, modulation: jax.Array | None = None) -> Image:
        scale = self.param("scale", nn.initializers.ones, (x.features,))
        bias = self.param("bias", nn.initializers.zeros, (x.features,))
        if modulation is not None:
            gain, shift = jnp.split(modulation, 2)
            scale, bias = scale * (1 + gain), bias * (1 + gain) + shift
        centred = x.cells - x.cells.mean(dtype=jnp.float32)
        normalised = centred * jax.lax.rsqrt(jnp.mean(centred**2) + EPSILON)
        return x.holding((normalised * x.spread(scale) + x.spread(bias)).astype(x.cells.dtype))


class ResNetBlock(nn.Module):
    """Two convolutions, with the step's (2 x features,) scale and shift between them."""

    features: int

    @nn.compact
    def __call__(self, x: Image, modulation: jax.Array) -> Image:
        y = ImageNorm(name="first_norm")(Convolution(self.features, name="first")(x), modulation)
        y = Convolution(self.features, name="second")(y.holding(nn.silu(y.cells)))
        skip = x if x.features == self.features else Convolution(self.features, True, name="skip")(x)
        return y.holding(nn.silu(ImageNorm(name="second_norm")(y).cells) + skip.cells)


def _softmax_mix(queries: jax.Array, keys: jax.Array, values: jax.Array) -> jax.Array:
    logits = (queries @ keys.mT).astype(jnp.float32)
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    return ((weights.astype(values.dtype) @ values) / weights.sum(-1, keepdims=True)).astype(values.dtype)


class Attention(nn.Module):
    """Residual attention between all pixels, linear or full.

    The heads are wider than the image has features. So the pixels are mixed as they are, and the value
    and output projections come afterwards, as one small matrix a head.
    """

    heads: int
    depth: int
    linear: bool

    @nn.compact
    def __call__(self, x: Image) -> Image:
        heads, depth, features, dtype = self.heads, self.depth, x.features, x.cells.dtype
        projection = nn.initializers.lecun_normal(in_axis=-1, out_axis=-2, batch_axis=(0, 1))
        query, key, value = self.param("qkv", projection, (3, heads, depth, features)).astype(dtype)
        out = self.param("out", nn.initializers.lecun_normal(), (heads, depth, features)).astype(dtype)
        bias = x.spread(self.param("bias", nn.initializers.zeros, (features,)).astype(dtype))
        pixels, value_out = ImageNorm(name="norm")(x).cells.reshape(-1, features), value.mT @ out
        if not self.linear:
            queries = jnp.einsum("pc,hcf->phf", pixels, query.mT @ key * depth**-0.5).reshape(-1, features)
            mixed = _softmax_mix(queries, pixels, pixels).reshape(len(pixels), -1)
            return x.holding(x.cells + x.holding(mixed @ value_out.reshape(-1, features)).cells + bias)
        # Under vmap this gives each image a copy, so the batch leads both products and XLA fuses them.
        query, key = (jnp.where(True, weights, pixels[0, 0]) for weights in (query, key))
        context = _softmax_mix(key.reshape(-1, features), pixels, pixels).reshape(key.shape) @ value_out
        mixed = _softmax_mix(jnp.broadcast_to(pixels, (heads, *pixels.shape)), query, context * depth**-0.5)
        y = x.holding(x.holding(mixed.sum(0)).cells + bias)
        return x.holding(x.cells + ImageNorm(name="out_norm")(y).cells)
