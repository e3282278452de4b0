"""Dot-product attention as it is defined."""

import jax
import jax.numpy as jnp


def attention(q: jax.Array, k: jax.Array, v: jax.Array, bias: jax.Array | float, scale: float) -> jax.Array:
    """Over (..., tokens, heads, depth). `bias` broadcasts to the (..., heads, queries, keys) scores."""
    scores = jnp.einsum("...qhd,...khd->...hqk", q, k).astype(jnp.promote_types(q.dtype, "f4"))
    return jnp.einsum("...hqk,...khd->...qhd", jax.nn.softmax(scale * scores + bias).astype(v.dtype), v)
