"""The U-Net's layers, over one image. Each computes in the type of its input."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import mix_columns
from jaxtsad.methods.diffusion_ae.image import Image, convolve, own_copy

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
        y = own_copy(kernel.T, x.cells) @ x.cells if self.pointwise else convolve(x, kernel).cells
        return x.holding(y + bias[:, None])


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
        return x.holding((normalised * scale[:, None] + bias[:, None]).astype(x.cells.dtype))


class ResNetBlock(nn.Module):
    """Two convolutions, with the step's (2 x features,) scale and shift between them."""

    features: int

    @nn.compact
    def __call__(self, x: Image, modulation: jax.Array) -> Image:
        y = ImageNorm(name="first_norm")(Convolution(self.features, name="first")(x), modulation)
        y = Convolution(self.features, name="second")(y.holding(nn.silu(y.cells)))
        skip = x if x.features == self.features else Convolution(self.features, True, name="skip")(x)
        return y.holding(nn.silu(ImageNorm(name="second_norm")(y).cells) + skip.cells)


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
        bias = self.param("bias", nn.initializers.zeros, (features,)).astype(dtype)[:, None]
        pixels, value_out = ImageNorm(name="norm")(x).cells, value.mT @ out
        # XLA would fold a plain transpose into the product, and then fuse nothing with it.
        by_pixel = x.holding(pixels).grid.transpose(1, 2, 0).reshape(-1, features)
        if not self.linear:
            into = jnp.einsum("hdc,hdf->fhc", query, key * depth**-0.5).reshape(-1, features)
            mixed = mix_columns((own_copy(into, pixels) @ pixels).reshape(features, -1), by_pixel, pixels)
            back = own_copy(value_out.transpose(2, 1, 0).reshape(features, -1), pixels)
            return x.holding(x.cells + back @ mixed.reshape(features * heads, -1) + bias)
        means = mix_columns(own_copy(key.reshape(-1, features).T, pixels), by_pixel, pixels)
        context = own_copy(value_out.mT * depth**-0.5, pixels) @ means.reshape(-1, heads, depth).swapaxes(
            0, 1
        )
        mixed = mix_columns(
            jnp.broadcast_to(pixels, (heads, *pixels.shape)), own_copy(query, pixels), context
        )
        return x.holding(x.cells + ImageNorm(name="out_norm")(x.holding(sum(mixed, bias))).cells)
