"""Shallow attention as it is defined."""

import jax
import jax.numpy as jnp


def shallow_attention(q: jax.Array, k: jax.Array, v: jax.Array, scale: float, token_axis: int) -> jax.Array:
    q, k, v = (jnp.moveaxis(x, token_axis, -1) for x in (q, k, v))
    scores = scale * (k.mT @ q).astype(jnp.promote_types(q.dtype, "f4"))
    return jnp.moveaxis(v @ jax.nn.softmax(scores, -2).astype(v.dtype), -1, token_axis)
