"""D3R's blocks. Each takes one window of (rows, width), and the `model` section of the config.

A block that takes `rows` returns only those, and skips the others wherever rows do not mix.
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import SelfAttention, attend
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.normalisation import LayerNorm
from jaxtsad.layers.transformer import EncoderLayer, FeedForward, gelu_of
from jaxtsad.methods.d3r.folded_attention import folded_self_attention


class Block(nn.Module):
    """What every block is given."""

    model: Any
    dropout: float
    dtype: Any

    def encoder_layer(self, name: str) -> EncoderLayer:
        model = self.model
        sizes, gelu = (model.heads, model.depth, model.hidden), gelu_of(model.simplified)
        return EncoderLayer(*sizes, self.dropout, gelu, self.dtype, drops_hidden=model.simplified, name=name)

    def mlp(self, features: int, name: str) -> FeedForward:
        gelu = gelu_of(self.model.simplified)
        return FeedForward(self.model.hidden, features, activation=gelu, dtype=self.dtype, name=name)


class TemporalBlock(Block):
    """Attention among the rows (equation 1)."""

    @nn.compact
    def __call__(self, x: jax.Array, key: jax.Array | None, rows: Any) -> jax.Array:
        return self.encoder_layer("layer")(x, key, tokens=rows)


class SpatialBlock(Block):
    """Attention among the hidden units, each a token as long as the window (equation 2)."""

    @nn.compact
    def __call__(self, x: jax.Array, key: jax.Array | None, rows: Any) -> jax.Array:
        heads, depth = self.model.heads, self.model.depth
        if len(x) <= depth and not self.is_initializing():
            attended = folded_self_attention(self.variables["params"]["attention"], x.T, heads, self.dtype)
        else:
            attended = SelfAttention(heads, depth, self.dtype, name="attention")(x.T)
        x = LayerNorm(self.dtype, name="attention_norm")(x.T + Dropout(self.dropout)(attended, key)).T[rows]
        mixed = Dropout(self.dropout)(self.mlp(self.model.width, "mlp")(x), key)
        return LayerNorm(self.dtype, name="mlp_norm")(x + mixed)


class SpatialTemporalBlock(Block):
    """Both kinds of attention side by side, then fused (equation 3)."""

    @nn.compact
    def __call__(self, x: jax.Array, key: jax.Array | None, rows: Any) -> jax.Array:
        branches = []
        if self.model.temporal:
            branches.append(self.encoder_layer("temporal")(x, key, tokens=rows))
        if self.model.spatial:
            branches.append(SpatialBlock(self.model, self.dropout, self.dtype, name="spatial")(x, key, rows))
        joined = LayerNorm(self.dtype, name="join_norm")(jnp.concatenate(branches, -1))
        fused = Dropout(self.dropout)(self.mlp(self.model.width, "mlp")(joined), key)
        return LayerNorm(self.dtype, name="mlp_norm")(fused)


class MixAttention(Block):
    """Data and time both choose where to look, and only time supplies values (equation 4)."""

    @nn.compact
    def __call__(self, data: jax.Array, time: jax.Array) -> jax.Array:
        model = self.model

        def project(x: jax.Array, parts: int, name: str) -> list[jax.Array]:
            projected = Dense(parts * model.heads * model.depth, dtype=self.dtype, name=name)(x)
            return jnp.split(projected.reshape(len(x), parts * model.heads, model.depth), parts, axis=1)

        *from_time, values = project(time, 3 if model.time_attention else 1, "time")
        pairs = [from_time] if model.time_attention else []
        if model.data_attention:
            pairs.append(project(data, 2, "data"))
        # A sum of two dot products is one dot product of the joined vectors, but for the scale.
        queries, keys = (jnp.concatenate(parts, -1) for parts in zip(*pairs, strict=True))
        mixed = attend(queries * len(pairs) ** 0.5, keys, values)
        return Dense(model.width, dtype=self.dtype, name="out")(mixed.reshape(len(time), -1))


class DecompositionBlock(Block):
    """One share of the stable component, and the data that it leaves unexplained (equation 5)."""

    channels: int
    last: bool

    @nn.compact
    def __call__(
        self, data: jax.Array, time: jax.Array, key: jax.Array | None
    ) -> tuple[jax.Array, jax.Array]:
        mixed = MixAttention(self.model, self.dropout, self.dtype, name="mix")(data, time)
        mixed = Dropout(self.dropout)(mixed, key)
        if not self.model.simplified:
            mixed = LayerNorm(self.dtype, name="mix_norm")(mixed)
        stable = self.encoder_layer("layer")(mixed, key)
        rest = data if self.last else LayerNorm(self.dtype, name="rest_norm")(data - stable)
        return self.mlp(self.channels, "head")(stable), rest
