"""The transformer autoencoder of section III-A."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import SelfAttention
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.embeddings import sinusoidal
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import EncoderLayer, FeedForward
from jaxtsad.methods.record import Config


def summed_position_code(rows: int, width: int) -> np.ndarray:
    """(rows, width): the authors' code, a sine plus a cosine in every column."""
    angles = np.arange(rows)[:, None] * 10_000.0 ** -(np.arange(width) / width)
    return (np.sin(angles) + np.cos(angles)).astype(np.float32)


class Autoencoder(nn.Module):
    """(window, channels) -> its reconstruction, by a decoder that sees only the encoder's mean.

    A key turns dropout on.
    """

    model: Config
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, values: jax.Array, key: jax.Array | None = None) -> jax.Array:
        (rows, channels), sizes, dtype = values.shape, self.model.autoencoder, self.dtype
        heads, depth = sizes.heads or channels, sizes.depth
        width = heads * depth

        def add(x: jax.Array, update: jax.Array, name: str) -> jax.Array:
            return LayerNorm(dtype, name=f"{name}_norm")(x + Dropout(sizes.dropout)(update, key))

        start = nn.initializers.variance_scaling(1 / 3, "fan_in", "uniform")
        x = Dense(width, dtype=dtype, kernel_init=start, name="embed")(values) * width**0.5
        code = (
            sinusoidal(np.arange(rows), width) if self.model.simplified else summed_position_code(rows, width)
        )
        placed = Dropout(sizes.dropout)(x + jnp.asarray(code, dtype), key)
        encoder = EncoderLayer(heads, depth, sizes.hidden, sizes.dropout, nn.relu, dtype, name="encoder")
        summary = encoder(placed, key).mean(0)
        x = add(x, SelfAttention(heads, depth, dtype, name="attention")(x), "attention")
        # Attention to one key gives it all the weight, so only the value and output projections act.
        recalled = Dense(width, dtype=dtype, name="summary_value")(summary)
        recalled = Dense(width, dtype=dtype, name="summary_out")(recalled)
        x = add(x, jnp.broadcast_to(recalled, x.shape), "summary")
        x = add(x, FeedForward(sizes.hidden, width, sizes.dropout, nn.relu, dtype, name="mlp")(x, key), "mlp")
        output = Dense(channels, dtype=dtype, name="out")(x).astype(jnp.float32)
        return nn.sigmoid(output) if sizes.sigmoid else output
