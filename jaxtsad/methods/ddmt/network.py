"""DDMT's autoencoder (section 3.3) and its diffusion transformer (section 3.4)."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import attend
from jaxtsad.layers.convolution import sum_taps, with_neighbours
from jaxtsad.layers.dense import Dense, affine
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.embeddings import position_code, step_code
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward
from jaxtsad.methods.record import Config
from jaxtsad_kernels.platforms import on_cpu


class Autoencoder(nn.Module):
    """Two convolutions down to `latent` features a row, and two back."""

    latent: int
    dtype: Any

    @nn.compact
    def __call__(self, values: jax.Array) -> jax.Array:
        def convolve(x: jax.Array, features: int, name: str) -> jax.Array:
            return Dense(features, dtype=self.dtype, name=name)(with_neighbours(x))

        code = convolve(nn.relu(convolve(values, 4 * self.latent, "encoder")), self.latent, "code")
        return convolve(nn.relu(convolve(code, 4 * self.latent, "decoder")), values.shape[1], "output")


class Projection(NamedTuple):
    """An affine map of a row and its two neighbours: `cells @ kernel + of_rows + of_steps[pass]`."""

    kernel: jax.Array
    of_rows: jax.Array
    of_steps: jax.Array

    def __call__(self, cells: jax.Array, index: int | jax.Array) -> jax.Array:
        of_rows = self.of_rows.astype(cells.dtype)
        if on_cpu():  # With a one of each window's own, the gradient's sum over windows is a product.
            one = jnp.where(True, 1, cells[0, :1])
            of_rows = affine(one, of_rows.reshape(1, -1)).reshape(of_rows.shape)
        return affine(cells, self.kernel) + of_rows + self.of_steps[index].astype(cells.dtype)


class Embedded(NamedTuple):
    """The maps from the sample, and the kernel and bias from the tokens, which only dropout needs."""

    tokens: Projection
    qkv: list[Projection]
    qkv_of_tokens: tuple[jax.Array, jax.Array]


class Embedding(nn.Module):
    """The maps from the sample to the tokens and to their q, k and v, made outside the chain.

    Nothing nonlinear lies between the two, so q, k and v come straight from the sample. At the
    paper's size that saves a third of a pass.
    """

    model: Config

    @nn.compact
    def __call__(self, steps: jax.Array, rows: int, channels: int) -> Embedded:
        width, simplified, init = self.model.width, self.model.simplified, nn.initializers.lecun_normal()
        step = step_code(steps, max(width // 2, 1), simplified)
        for name in ("step_in", "step_hidden"):
            step = nn.silu(Dense(width, name=name)(step))
        tokens = Projection(
            self.param("convolution", init, (3 * channels, width)),
            position_code(rows, width, simplified),
            Dense(width, name="step_out")(step),
        )
        qkv = self.param("qkv_kernel", init, (width, 3 * width))
        bias = self.param("qkv_bias", nn.initializers.zeros, (3 * width,))
        folded = [
            Projection(
                affine(tokens.kernel, own),
                affine(tokens.of_rows, own, own_bias),
                affine(tokens.of_steps, own),
            )
            for own, own_bias in zip(jnp.split(qkv, 3, 1), jnp.split(bias, 3), strict=True)
        ]
        return Embedded(tokens, folded, (qkv, bias))


class DiffusionTransformer(nn.Module):
    """One post-norm encoder layer between two convolutions, over (rows, channels). A key turns dropout on."""

    model: Config
    dtype: Any

    @nn.compact
    def __call__(
        self,
        x: jax.Array,
        embedding: Embedded,
        index: int | jax.Array,
        mask: jax.Array | None,
        key: jax.Array | None = None,
    ) -> jax.Array:
        model, dtype, (rows, channels) = self.model, self.dtype, x.shape
        cells = with_neighbours(x.astype(dtype))
        tokens = embedding.tokens(cells, index)
        if key is None or not model.dropout:
            qkv = [projection(cells, index) for projection in embedding.qkv]
        else:
            of_step = embedding.tokens.of_steps[index].astype(dtype)
            tokens = Dropout(model.dropout)(tokens - of_step, key) + of_step
            qkv = jnp.split(affine(tokens, *embedding.qkv_of_tokens), 3, 1)
        q, k, v = (y.reshape(rows, model.heads, -1) for y in qkv)
        attended = Dense(model.width, dtype=dtype, name="out")(attend(q, k, v, mask).reshape(rows, -1))
        y = LayerNorm(dtype, name="attention_norm")(tokens + Dropout(model.dropout)(attended, key))
        mlp = FeedForward(model.hidden, model.width, model.dropout, nn.relu, dtype, name="mlp")
        y = LayerNorm(dtype, name="mlp_norm")(y + Dropout(model.dropout)(mlp(y, key), key))
        if not model.simplified:
            y = LayerNorm(dtype, name="final_norm")(y)
        taps = Dense(3 * channels, use_bias=False, dtype=dtype, name="output")(y)
        bias = self.param("output_bias", nn.initializers.zeros, (channels,))
        return sum_taps(taps, circular=model.simplified) + bias
