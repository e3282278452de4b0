"""The U-Net's layers, over one image. Each computes in the type of its input."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.methods.diffusion_ae.image import Image, convolve, own_copy, project
from jaxtsad.methods.diffusion_ae.normalisation import normalise
from jaxtsad_kernels import shallow_attention
from jaxtsad_kernels.pixels import pixel_attention
from jaxtsad_kernels.platforms import kernels_allowed, on_cpu


class Convolution(nn.Module):
    """A 3x3 convolution, or a 1x1 one if `pointwise`."""

    features: int
    pointwise: bool = False

    @nn.compact
    def __call__(self, x: Image) -> Image:
        shape = (x.features, self.features) if self.pointwise else (3, 3, x.features, self.features)
        kernel = self.param("kernel", nn.initializers.lecun_normal(), shape).astype(x.cells.dtype)
        bias = self.param("bias", nn.initializers.zeros, (self.features,)).astype(x.cells.dtype)
        return (project if self.pointwise else convolve)(x, kernel, bias)


class ImageNorm(nn.Module):
    """Group normalisation with one group, then any step's scale and shift, and a SiLU if asked."""

    silu: bool = False

    @nn.compact
    def __call__(self, x: Image, modulation: jax.Array | None = None) -> Image:
        scale = self.param("scale", nn.initializers.ones, (x.features,))
        bias = self.param("bias", nn.initializers.zeros, (x.features,))
        if modulation is not None:
            gain, shift = jnp.split(modulation, 2)
            scale, bias = scale * (1 + gain), bias * (1 + gain) + shift
        return x.holding(normalise(x.cells, scale, bias, self.silu))


class ResNetBlock(nn.Module):
    """Two convolutions, with the step's (2 x features,) scale and shift between them."""

    features: int

    @nn.compact
    def __call__(self, x: Image, modulation: jax.Array) -> Image:
        y = ImageNorm(True, name="first_norm")(Convolution(self.features, name="first")(x), modulation)
        y = Convolution(self.features, name="second")(y)
        skip = x if x.features == self.features else Convolution(self.features, True, name="skip")(x)
        return y.holding(ImageNorm(True, name="second_norm")(y).cells + skip.cells)


def _on_accelerator(q: jax.Array, k: jax.Array, v: jax.Array, groups: int = 1) -> jax.Array:
    return pixel_attention(q, k, v, groups, implementation=None if kernels_allowed() else "xla")


def _attend(q: jax.Array, k: jax.Array, v: jax.Array) -> jax.Array:
    """One head's attention, over (features, tokens)."""
    if on_cpu():
        return shallow_attention(q[None], k[None], v[None], tokens_last=True)[0]
    return _on_accelerator(q, k, v)


def _sum_of_heads(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array) -> jax.Array:
    """`bias` plus the attention of (features, pixels) queries to (heads, features, keys) `k` and `v`."""
    if on_cpu():
        mixed = shallow_attention(jnp.broadcast_to(q, (len(k), *q.shape)), k, v, tokens_last=True)
        return sum(jnp.unstack(mixed), bias)
    keys, values = (x.swapaxes(0, 1).reshape(len(q), -1) for x in (k, v))
    return _on_accelerator(q, keys, values, groups=len(k)) + bias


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
        query, key, value = jnp.unstack(
            self.param("qkv", projection, (3, heads, depth, features)).astype(dtype)
        )
        out = self.param("out", nn.initializers.lecun_normal(), (heads, depth, features)).astype(dtype)
        bias = self.param("bias", nn.initializers.zeros, (features,)).astype(dtype)[:, None]
        pixels, value_out = ImageNorm(name="norm")(x).cells.reshape(features, -1), value.mT @ out
        if not self.linear:
            into = jnp.einsum("hdc,hdf->fhc", query, key * depth**-0.5).reshape(-1, features)
            queries = (own_copy(into, pixels) @ pixels).reshape(features, -1)
            mixed = _attend(queries, pixels, pixels).reshape(features * heads, -1)
            back = own_copy(value_out.transpose(2, 1, 0).reshape(features, -1), pixels)
            return x.holding(x.cells.reshape(features, -1) + back @ mixed + bias)
        means = _attend(key.reshape(-1, features).T, pixels, pixels)
        means = means.reshape(features, heads, depth).swapaxes(0, 1)
        context = own_copy(value_out.mT * depth**-0.5, pixels) @ means
        update = x.holding(_sum_of_heads(pixels, query.mT, context, bias))
        return x.holding(x.cells + ImageNorm(name="out_norm")(update).cells)
