"""Top-k weights in XLA. The queries of all problems lie side by side, so that loops are long."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.cpu import apart
from jaxtsad_kernels.stages import stages_of
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.weights.mixing import mix


def _swapped(x: Array) -> Array:
    return apart(jnp.swapaxes, x, axis1=0, axis2=1)


def weigh(setting: tuple[Sequence[int], float], target: Target, scores: Array, weights: Array) -> Array:
    """Of (problems, keys, queries) scores and (problems, counts) weights."""
    (problems, keys, queries), (counts, scale) = scores.shape, setting
    lanes = _swapped(scores).reshape(keys, -1).astype(weights.dtype)
    mixed = mix(lanes, apart(jnp.repeat, weights.T, repeats=queries, axis=1), counts, scale, target)
    return _swapped(mixed.reshape(keys, problems, queries)).astype(scores.dtype)


forward, backward, tangent = stages_of(weigh, lambda scores, *_: scores.shape[1] * scores.shape[2])
