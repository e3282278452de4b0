"""The network that DeAnomaly's authors released in ReTSDec's place. It differs from it in every stage."""

import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import attend
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.embeddings import position_code
from jaxtsad.layers.hashing import uniform
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward, exact_gelu
from jaxtsad.methods.deanomaly.retsdec import NEGATIVE_SLOPE, pooling_matrix, reviser_sizes
from jaxtsad.methods.record import Config


def gumbel_noise(key: jax.Array, channels: int) -> jax.Array:
    """(channels, channels) standard Gumbel draws, one for each possible edge."""
    return -jnp.log(-jnp.log(uniform(key, (channels, channels), salt=2)))


def _spectrum_matrix(rows: int) -> np.ndarray:
    """(2 x rows, rows): the full Fourier transform over `rows`, real and imaginary parts in turn."""
    spectrum = np.fft.fft(np.eye(rows), axis=0) / rows
    return np.stack([spectrum.real, spectrum.imag], 1).reshape(-1, rows).astype(np.float32)


def _grid_pooling_matrix(rows: int, tokens: int) -> np.ndarray:
    """(tokens, rows): means over a square grid of the rows."""
    along_side = pooling_matrix(math.isqrt(rows), math.isqrt(tokens))
    return np.kron(along_side, along_side)


class Part(nn.Module):
    """What every stage is given."""

    model: Config
    dtype: Any = jnp.float32

    def dense(self, x: jax.Array, features: int, name: str) -> jax.Array:
        return Dense(features, dtype=self.dtype, name=name)(x)

    def norm(self, x: jax.Array, name: str) -> jax.Array:
        return LayerNorm(self.dtype, name=name)(x)

    def drop(self, x: jax.Array, key: jax.Array | None) -> jax.Array:
        return Dropout(self.model.dropout)(x, key)


class NeighbourChoice(Part):
    """Replaces each channel of a (rows, channels) window by the sigmoid of one channel that it draws."""

    @nn.compact
    def __call__(self, x: jax.Array, gumbel: jax.Array, key: jax.Array | None) -> jax.Array:
        hidden = 2 * reviser_sizes(self.model)[0]
        source = Dense(hidden, False, self.dtype, name="source")(x.T)
        pairs = nn.leaky_relu(self.dense(x.T, hidden, "target")[:, None] + source, NEGATIVE_SLOPE)
        logits = Dense(1, False, self.dtype, name="score")(pairs)[..., 0] + gumbel
        logits += self.param("edges", nn.initializers.zeros, gumbel.shape)
        soft = nn.softmax(logits / self.model.temperature)
        chosen = nn.one_hot(logits.argmax(-1), len(logits)) + (soft - jax.lax.stop_gradient(soft))
        return nn.sigmoid(x @ self.drop(chosen, key).T.astype(x.dtype))


class GuidedAttention(Part):
    """(rows, width) tokens plus their attention by way of guides pooled from `other`."""

    @nn.compact
    def __call__(self, x: jax.Array, other: jax.Array, key: jax.Array | None) -> jax.Array:
        (rows, width), heads = x.shape, reviser_sizes(self.model)[1]
        pooling = jnp.asarray(_grid_pooling_matrix(rows, self.model.guidance_tokens), self.dtype)
        # The release divides its logits by the root of the heads, not of their depth.
        guides = (pooling @ other).reshape(len(pooling), heads, -1) * (width / heads**2) ** 0.5
        q, k, v = jnp.split(self.dense(x, 3 * width, "qkv").reshape(rows, 3 * heads, -1), 3, 1)
        mixed = attend(q, guides, attend(guides, k, v)).reshape(x.shape)
        return x + self.drop(self.dense(mixed, width, "out"), key)


class Fusion(Part):
    """Both domains' (rows, width) features as (rows, 2 x width)."""

    @nn.compact
    def __call__(self, time: jax.Array, frequency: jax.Array, key: jax.Array | None) -> jax.Array:
        width = time.shape[1]
        k, time_values = jnp.split(self.dense(self.norm(time, "time_norm"), 2 * width, "time"), 2, -1)
        q, values = jnp.split(
            self.dense(self.norm(frequency, "frequency_norm"), 2 * width, "frequency"), 2, -1
        )
        mixed = attend(q[:, None], k[:, None], jnp.concatenate([time_values, values], -1)[:, None])[:, 0]
        updates = [
            self.dense(mixed[:, :width], width, "time_out"),
            self.dense(mixed[:, width:], width, "frequency_out"),
        ]
        x = jnp.concatenate([time, frequency], -1) + self.drop(jnp.concatenate(updates, -1), key)
        mlp = FeedForward(4 * width, 2 * width, self.model.dropout, exact_gelu, self.dtype, name="mlp")
        return self.drop(self.norm(x + self.drop(mlp(self.norm(x, "mlp_norm"), key), key), "norm"), key)


class ReleasedReTSDec(Part):
    """The (window, channels) sum of trend and season -> its revision. A key turns dropout on.

    The release mixes the spectra of a batch's windows. This is what it gives a window on its own.
    """

    @nn.compact
    def __call__(self, structure: jax.Array, gumbel: jax.Array, key: jax.Array | None = None) -> jax.Array:
        model, dtype, (rows, channels) = self.model, self.dtype, structure.shape
        width = reviser_sizes(model)[0]
        x = NeighbourChoice(model, dtype, name="graph")(structure.astype(dtype), gumbel, key)
        time = self.dense(x, width, "embed") + position_code(rows, width, False).astype(dtype)
        frequency = self.dense((jnp.asarray(_spectrum_matrix(rows), dtype) @ time).T, rows, "spectrum").T
        time = GuidedAttention(model, dtype, name="time")(time, frequency, key)
        frequency = GuidedAttention(model, dtype, name="frequency")(frequency, time, key)
        shared = LayerNorm(dtype, name="shared_norm")
        time, frequency = shared(self.norm(time, "time_norm")), shared(self.norm(frequency, "frequency_norm"))
        fused = Fusion(model, dtype, name="fusion")(time, frequency, key)
        return self.dense(fused, channels, "out").astype(jnp.float32)
