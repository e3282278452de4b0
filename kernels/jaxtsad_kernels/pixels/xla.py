"""Attention among pixels in XLA, as it is defined."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.stages import stages_of
from jaxtsad_kernels.target import Target


def _attend(groups: int, target: Target, q: Array, k: Array, v: Array) -> Array:
    scores = (k.mT @ q).astype(jnp.promote_types(q.dtype, "f4"))
    weights = jax.nn.softmax(scores.reshape(scores.shape[0], groups, -1, scores.shape[2]), 2)
    return v @ weights.reshape(scores.shape).astype(v.dtype)


forward, backward, tangent = stages_of(_attend, lambda q, k, *_: q.shape[2] * k.shape[2])
