"""Top-k attention written plainly, to check the others against."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp


def topk_attention(
    q: jax.Array, k: jax.Array, v: jax.Array, weights: jax.Array, ratios: Sequence[float] = (0.67, 0.75, 0.8)
) -> jax.Array:
    scores = jnp.einsum("...qhd,...khd->...hqk", q, k, precision="highest")
    rising = jnp.sort(jax.lax.stop_gradient(scores))
    mixed = jnp.zeros_like(scores)
    for weight, ratio in zip(weights, ratios, strict=True):
        threshold = rising[..., -max(int(ratio * scores.shape[-1]), 1), None]
        mixed += weight * jax.nn.softmax(scores * q.shape[-1] ** -0.5, where=scores >= threshold)
    return jnp.einsum("...hqk,...khd->...qhd", mixed, v, precision="highest")
