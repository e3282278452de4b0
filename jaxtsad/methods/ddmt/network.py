"""DDMT's autoencoder (section 3.3) and its diffusion transformer (section 3.4)."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import attend
from jaxtsad.layers.dense import Dense, affine
from jaxtsad.layers.embeddings import sinusoidal
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward
from jaxtsad.methods.record import Config


def _with_neighbours(x: jax.Array) -> jax.Array:
    """(rows, 3 x features), so that a circular convolution of width 3 is one matrix product."""
    return jnp.concatenate([jnp.roll(x, 1, 0), x, jnp.roll(x, -1, 0)], -1)


class Autoencoder(nn.Module):
    """Two convolutions down to `latent` features a row, and two back."""

    latent: int
    dtype: Any

    @nn.compact
    def __call__(self, values: jax.Array) -> jax.Array:
        def convolve(x: jax.Array, features: int, name: str) -> jax.Array:
            return Dense(features, dtype=self.dtype, name=name)(_with_neighbours(x))

        code = convolve(nn.relu(convolve(values, 4 * self.latent, "encoder")), self.latent, "code")
        return convolve(nn.relu(convolve(code, 4 * self.latent, "decoder")), values.shape[1], "output")


class Projection(NamedTuple):
    """An affine map of a row and its two neighbours: `cells @ kernel + of_rows + of_steps[pass]`."""

    kernel: jax.Array
    of_rows: jax.Array
    of_steps: jax.Array

    def __call__(self, cells: jax.Array, index: int | jax.Array) -> jax.Array:
        # With a one of each window's own, the gradient's sum over windows is a product: far faster on CPU.
        one = jnp.where(True, 1, cells[0, :1])
        of_rows = affine(one, self.of_rows.reshape(1, -1)).reshape(self.of_rows.shape)
        return affine(cells, self.kernel) + of_rows + self.of_steps[index].astype(cells.dtype)


class Embedding(nn.Module):
    """The maps from the sample to the tokens and to their q, k and v, made outside the chain.

    Nothing nonlinear lies between the two, so q, k and v come straight from the sample. At the
    paper's size that saves a third of a pass.
    """

    width: int

    @nn.compact
    def __call__(self, steps: jax.Array, rows: int, channels: int) -> tuple[Projection, Projection]:
        width, init = self.width, nn.initializers.lecun_normal()
        step = sinusoidal(steps, max(width // 2, 1))
        for name in ("step_in", "step_hidden"):
            step = nn.silu(Dense(width, name=name)(step))
        tokens = Projection(
            self.param("convolution", init, (3 * channels, width)),
            sinusoidal(np.arange(rows), width),
            Dense(width, name="step_out")(step),
        )
        qkv = self.param("qkv_kernel", init, (width, 3 * width))
        bias = self.param("qkv_bias", nn.initializers.zeros, (3 * width,))
        return tokens, Projection(tokens.kernel @ qkv, tokens.of_rows @ qkv + bias, tokens.of_steps @ qkv)


class DiffusionTransformer(nn.Module):
    """One post-norm encoder layer between two circular convolutions, over (rows, channels)."""

    model: Config
    dtype: Any

    @nn.compact
    def __call__(
        self,
        x: jax.Array,
        embedding: tuple[Projection, Projection],
        index: int | jax.Array,
        mask: jax.Array | None,
    ) -> jax.Array:
        model, dtype, (rows, channels) = self.model, self.dtype, x.shape
        tokens, qkv = (project(_with_neighbours(x.astype(dtype)), index) for project in embedding)
        q, k, v = jnp.split(qkv.reshape(rows, 3 * model.heads, -1), 3, axis=1)
        attended = Dense(model.width, dtype=dtype, name="out")(attend(q, k, v, mask).reshape(rows, -1))
        y = LayerNorm(dtype, name="attention_norm")(tokens + attended)
        mlp = FeedForward(model.hidden, model.width, activation=nn.relu, dtype=dtype, name="mlp")
        y = LayerNorm(dtype, name="mlp_norm")(y + mlp(y))
        # The convolution shifts its narrow outputs, not its wide input.
        taps = Dense(3 * channels, use_bias=False, dtype=dtype, name="output")(y)
        before, centre, after = jnp.split(taps, 3, -1)
        bias = self.param("output_bias", nn.initializers.zeros, (channels,))
        return jnp.roll(before, 1, 0) + centre + jnp.roll(after, -1, 0) + bias
