"""Multi-head attention."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp


def attend(q: jax.Array, k: jax.Array, v: jax.Array, mask: jax.Array | None = None) -> jax.Array:
    """Scaled dot-product attention over (..., tokens, heads, depth), with a float32 softmax.

    `mask` broadcasts to (..., heads, queries, keys) and is true where a query may look.
    """
    logits = jnp.einsum("...qhd,...khd->...hqk", q * q.shape[-1] ** -0.5, k).astype(jnp.float32)
    if mask is not None:
        logits = jnp.where(mask, logits, -1e30)
    # Dividing after the second product lets XLA fuse both products, and never store the logits whole.
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    mixed = jnp.einsum("...hqk,...khd->...hqd", weights.astype(v.dtype), v) / weights.sum(-1, keepdims=True)
    return mixed.astype(v.dtype).swapaxes(-2, -3)


class SelfAttention(nn.Module):
    """Self-attention over (..., tokens, width), with q, k and v from one product."""

    heads: int
    depth: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, mask: jax.Array | None = None) -> jax.Array:
        qkv = nn.Dense(3 * self.heads * self.depth, dtype=self.dtype, name="qkv")(x)
        q, k, v = jnp.split(qkv.reshape(*x.shape[:-1], 3 * self.heads, self.depth), 3, axis=-2)
        mixed = attend(q, k, v, mask).reshape(*x.shape[:-1], -1)
        return nn.Dense(x.shape[-1], dtype=self.dtype, name="out")(mixed)
