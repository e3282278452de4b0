"""Post-norm transformer blocks."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxtsad.layers.attention import ALL, SelfAttention
from jaxtsad.layers.dense import Dense
from jaxtsad.layers.dropout import Dropout
from jaxtsad.layers.normalisation import LayerNorm


def exact_gelu(x: jax.Array) -> jax.Array:
    """GELU by `erf`, which a CPU computes faster than the `erfc` that JAX's own uses."""
    return 0.5 * x * (1 + jax.lax.erf(x * 0.5**0.5))


def gelu_of(simplified: bool) -> Callable[[jax.Array], jax.Array]:
    """GELU's tanh form if `simplified`, and otherwise the exact one, as in PyTorch."""
    return nn.gelu if simplified else exact_gelu


class FeedForward(nn.Module):
    """A two-layer MLP."""

    hidden: int
    features: int
    dropout: float = 0.0
    activation: Callable[[jax.Array], jax.Array] = nn.gelu
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        x = self.activation(Dense(self.hidden, dtype=self.dtype, name="up")(x))
        return Dense(self.features, dtype=self.dtype, name="down")(Dropout(self.dropout)(x, key))


class EncoderLayer(nn.Module):
    """Self-attention, then a feed-forward network, each added to its input and normalised."""

    heads: int
    depth: int
    hidden: int
    dropout: float = 0.0
    activation: Callable[[jax.Array], jax.Array] = nn.gelu
    dtype: Any = jnp.float32
    drops_hidden: bool = True

    @nn.compact
    def __call__(
        self, x: jax.Array, key: jax.Array | None = None, mask: jax.Array | None = None, tokens: Any = ALL
    ) -> jax.Array:
        attended = SelfAttention(self.heads, self.depth, self.dtype, name="attention")(x, mask, tokens)
        x = LayerNorm(self.dtype, name="attention_norm")(
            x[..., tokens, :] + Dropout(self.dropout)(attended, key)
        )
        mlp = FeedForward(self.hidden, x.shape[-1], self.dropout, self.activation, self.dtype, name="mlp")
        return LayerNorm(self.dtype, name="mlp_norm")(
            x + Dropout(self.dropout)(mlp(x, key if self.drops_hidden else None), key)
        )
