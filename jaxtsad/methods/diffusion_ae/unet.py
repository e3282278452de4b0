"""The denoiser of section III-B: a U-Net over the window as a one-channel image."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.traverse_util import path_aware_map

from jaxtsad.layers.dense import Dense
from jaxtsad.layers.embeddings import step_code
from jaxtsad.layers.transformer import gelu_of
from jaxtsad.methods.diffusion_ae.blocks import Attention, Convolution, ResNetBlock
from jaxtsad.methods.diffusion_ae.image import Image, double, fold, halve, join
from jaxtsad.methods.diffusion_ae.normalisation import EPSILON
from jaxtsad.methods.record import Config, Params
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

_WIDEST_BASE = 16


def level_widths(model: Config, channels: int) -> list[int]:
    """The base width, then the features that leave each level on the way down."""
    base = model.width or min(channels, _WIDEST_BASE)
    return [base, *(base * multiplier for multiplier in model.multipliers)]


def block_widths(model: Config, channels: int) -> list[int]:
    """The features of every ResNet block, in the order in which they run."""
    widths = level_widths(model, channels)
    levels = [*widths[:-1], widths[-1], *widths[:0:-1]]
    return [*(width for width in levels for _ in range(model.blocks)), widths[0]]


def step_code_width(base: int) -> int:
    return max(base - base % 2, 2)


def standardised(params: Params) -> Params:
    """A U-Net's parameters with the ResNet blocks' filters at mean 0 and variance 1 (Qiao et al., 2019).

    It is apart from the network so that a sampler does it once, not at every step.
    """

    def standardise(path: tuple[Any, ...], array: jax.Array) -> jax.Array:
        if path[-2:] not in (("first", "kernel"), ("second", "kernel")):
            return array
        centred = array - array.mean((0, 1, 2))
        return centred * jax.lax.rsqrt(jnp.mean(centred**2, (0, 1, 2)) + EPSILON)

    return dict(path_aware_map(standardise, params))


class StepEncoder(nn.Module):
    """(...,) diffusion steps -> the scales and shifts of all ResNet blocks, end to end."""

    model: Config
    channels: int

    @nn.compact
    def __call__(self, steps: jax.Array) -> jax.Array:
        widths = block_widths(self.model, self.channels)
        base, gelu = widths[-1], gelu_of(self.model.simplified)
        code = step_code(steps, step_code_width(base), self.model.simplified)
        hidden = Dense(4 * base, name="second")(gelu(Dense(4 * base, name="first")(code)))
        return Dense(2 * sum(widths), name="out")(nn.silu(hidden))


class UNet(nn.Module):
    """A noisy (window, channels) and its step's `StepEncoder` output -> (window, channels).

    It takes `standardised` parameters.
    """

    model: Config
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, noisy: jax.Array, modulation: jax.Array) -> jax.Array:
        model, channels = self.model, noisy.shape[1]
        widths, features = level_widths(model, channels), block_widths(model, channels)
        sizes = tuple(2 * width for width in features)
        split = functools.partial(unfused, jax.lax.split) if on_cpu() else jax.lax.split
        modulations = split(modulation, sizes=sizes)
        numbers, levels = iter(range(len(features))), len(model.multipliers)
        shrink = halve if model.downsampling == "patches" else fold

        def block(x: Image) -> Image:
            number = next(numbers)
            return ResNetBlock(features[number], name=f"block_{number}")(x, modulations[number])

        def attention(x: Image, name: str, linear: bool = True) -> Image:
            return Attention(model.heads, model.depth, linear, name=f"{name}_attention")(x)

        x = Convolution(widths[0], True, name="embed")(Image.of(noisy.astype(self.dtype).T[None]))
        skips = [x]
        for level in range(levels):
            for _ in range(model.blocks):
                x = block(x)
                skips.append(x)
            x = skips[-1] = attention(x, f"down_{level}")
            shrinks = level < levels - 1
            x = Convolution(widths[level + 1], shrinks, name=f"down_{level}")(shrink(x) if shrinks else x)
        x = attention(block(x), "middle", linear=False)
        for _ in range(model.blocks - 1):
            x = block(x)
        for level in reversed(range(levels)):
            for _ in range(model.blocks):
                x = block(join(x, skips.pop()))
            x = attention(x, f"up_{level}")
            x = Convolution(widths[level], name=f"up_{level}")(double(x, skips[-1]) if level else x)
        return Convolution(1, True, name="out")(block(join(x, skips.pop()))).grid[0].T.astype(jnp.float32)
