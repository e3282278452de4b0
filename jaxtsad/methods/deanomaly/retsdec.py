"""ReTSDec (section IV-C), which redraws a window's trend and season as normal data would have them."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import attend
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.embeddings import position_code
from jaxtsad.layers.hashing import uniform
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import FeedForward
from jaxtsad.methods.record import Config

NEGATIVE_SLOPE = 0.2


def reviser_sizes(model: Config) -> tuple[int, int]:
    """ReTSDec's width and heads: ADDiff's, unless it has its own."""
    return model.reviser_width or model.width, model.reviser_heads or model.heads


def fourier_matrix(rows: int) -> np.ndarray:
    """The orthonormal real Fourier transform: real and imaginary parts in turn, less those always zero."""
    spectrum = np.fft.rfft(np.eye(rows), axis=0)
    parts = np.delete(np.stack([spectrum.real, spectrum.imag], 1).reshape(-1, rows), 1, 0)[:rows]
    return (parts / np.linalg.norm(parts, axis=1, keepdims=True)).astype(np.float32)


def pooling_matrix(rows: int, tokens: int) -> np.ndarray:
    """(tokens, rows): the means of even stretches of rows."""
    token, row = np.arange(tokens)[:, None], np.arange(rows)
    inside = ((row + 1) * tokens > token * rows) & (row * tokens < (token + 1) * rows)
    return (inside / inside.sum(1, keepdims=True)).astype(np.float32)


class GraphAttention(nn.Module):
    """GATv2 between the channels of a (rows, channels) window, over a learned graph (equations 3 to 7).

    With a key the edges are drawn by straight-through Gumbel-softmax; without, they are the likelier half.
    """

    hidden: int
    temperature: float
    dtype: Any

    @nn.compact
    def __call__(self, x: jax.Array, key: jax.Array | None) -> jax.Array:
        rows, channels = x.shape
        odds = self.param("edges", nn.initializers.ones, (channels, channels))
        if key is not None:
            draw = uniform(key, odds.shape, salt=2)
            odds += jnp.log(draw / (1 - draw))  # The difference of two Gumbel draws: edge, and no edge.
        soft = nn.sigmoid(odds / self.temperature)
        edges = jnp.where(np.eye(channels, dtype=bool), 1, (odds > 0) + soft - jax.lax.stop_gradient(soft))
        projected = Dense(2 * self.hidden + rows, dtype=self.dtype, name="project")(x.T)
        target, source, messages = jnp.split(projected, [self.hidden, 2 * self.hidden], -1)
        pairs = nn.leaky_relu(target[:, None] + source, NEGATIVE_SLOPE)
        logits = Dense(1, False, dtype=self.dtype, name="score")(pairs)[..., 0].astype(jnp.float32)
        largest = jax.lax.stop_gradient(jnp.where(edges > 0.5, logits, -jnp.inf).max(-1, keepdims=True))
        weights = edges * jnp.exp(jnp.minimum(logits - largest, 0))
        return x + nn.elu((weights / weights.sum(-1, keepdims=True)).astype(self.dtype) @ messages).T


class GuidedBlock(nn.Module):
    """One domain's half of the time-frequency guidance attention (equation 8)."""

    model: Config
    dtype: Any

    def setup(self) -> None:
        self.width, self.heads = reviser_sizes(self.model)
        self.embed, self.out = (Dense(self.width, dtype=self.dtype) for _ in range(2))
        self.qkv = Dense(3 * self.width, dtype=self.dtype)
        self.mlp = FeedForward(self.model.hidden, self.width, dtype=self.dtype)
        self.attention_norm, self.mlp_norm = (LayerNorm(self.dtype) for _ in range(2))

    def tokens(self, series: jax.Array) -> jax.Array:
        positions = position_code(len(series), self.width, self.model.simplified)
        return self.embed(series) + positions.astype(self.dtype)

    def project(self, x: jax.Array) -> list[jax.Array]:
        """Queries, keys and values, each (rows, heads, depth)."""
        return jnp.split(self.qkv(x).reshape(len(x), 3 * self.heads, -1), 3, 1)

    def __call__(self, x: jax.Array, qkv: list[jax.Array], guide: jax.Array) -> jax.Array:
        mixed = attend(qkv[0], guide, attend(guide, qkv[1], qkv[2]))
        x = self.attention_norm(x + self.out(mixed.reshape(x.shape)))
        return self.mlp_norm(x + self.mlp(x)) if self.model.simplified else x


class ReTSDec(nn.Module):
    """The (window, channels) sum of trend and season -> its revision. A key makes the graph random."""

    model: Config
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, structure: jax.Array, key: jax.Array | None = None) -> jax.Array:
        model, dtype, (rows, channels) = self.model, self.dtype, structure.shape
        x, fourier = structure.astype(dtype), jnp.asarray(fourier_matrix(rows), dtype)
        if model.graph:
            x = GraphAttention(reviser_sizes(model)[0], model.temperature, dtype, name="graph")(x, key)
        domains = {"time": x, "frequency": fourier @ x} if model.frequency else {"time": x}
        blocks = [GuidedBlock(model, dtype, name=name) for name in domains]
        features = [block.tokens(series) for block, series in zip(blocks, domains.values(), strict=True)]
        if model.guidance:
            pooling = jnp.asarray(pooling_matrix(rows, model.guidance_tokens), dtype)
            projected = [block.project(tokens) for block, tokens in zip(blocks, features, strict=True)]
            guides = [jnp.tensordot(pooling, qkv[0], 1) for qkv in reversed(projected)]
            features = [
                block(tokens, qkv, guide)
                for block, tokens, qkv, guide in zip(blocks, features, projected, guides, strict=True)
            ]
        if model.frequency:
            features[1] = fourier.T @ features[1]
        joined = jnp.concatenate(features, -1)
        if model.frequency and model.fusion:
            joined += self._fuse(*features)
        return Dense(channels, dtype=dtype, name="out")(joined).astype(jnp.float32)

    def _fuse(self, time: jax.Array, frequency: jax.Array) -> jax.Array:
        """Equations 9 to 12, less their skip connections."""
        width = 2 * time.shape[1]
        q, time_values = jnp.split(Dense(width, dtype=self.dtype, name="fuse_time")(time), 2, -1)
        k, values = jnp.split(Dense(width, dtype=self.dtype, name="fuse_frequency")(frequency), 2, -1)
        return attend(q[:, None], k[:, None], jnp.concatenate([time_values, values], -1)[:, None])[:, 0]
