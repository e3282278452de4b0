"""The weights of top-k attention alone, for a caller that makes its own products."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxtsad_kernels.dispatch import Call, run


def counts_of(ratios: Sequence[float], keys: int) -> tuple[int, ...]:
    """How many keys each ratio keeps."""
    return tuple(max(int(ratio * keys), 1) for ratio in ratios)


def topk_weights(scores: jax.Array, ratios: Sequence[float], weights: jax.Array, scale: float) -> jax.Array:
    """What `topk_attention` multiplies the values by, from (..., keys, queries) scores. It runs in XLA."""
    call = Call(__name__, (counts_of(ratios, scores.shape[-2]), scale), (2, 1), "xla", False)
    return run(call, scores, weights.astype(jnp.promote_types(scores.dtype, "f4")))
