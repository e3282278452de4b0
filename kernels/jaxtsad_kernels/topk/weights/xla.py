"""Top-k weights in XLA. The queries of all problems lie side by side, so that loops are long."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.stages import stages_of
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.weights.mixing import mix


def _side_by_side(scores: Array) -> Array:
    return scores.swapaxes(0, 1).reshape(scores.shape[1], -1)


def _by_problem(mixed: Array, problems: int) -> Array:
    return mixed.reshape(len(mixed), problems, -1).swapaxes(0, 1)


def weights_by_key(
    counts: Sequence[int], scale: float, target: Target, scores: Array, weights: Array
) -> Array:
    """(keys, problems x queries), from (problems, keys, queries) scores and (problems, counts) weights."""
    lanes = unfused(_side_by_side, scores).astype(weights.dtype)
    return mix(lanes, unfused(jnp.repeat, weights.T, repeats=scores.shape[2], axis=1), counts, scale, target)


def _weigh(setting: tuple[Sequence[int], float], target: Target, scores: Array, weights: Array) -> Array:
    mixed = weights_by_key(*setting, target, scores, weights)
    return unfused(_by_problem, mixed, problems=scores.shape[0]).astype(scores.dtype)


forward, backward, tangent = stages_of(_weigh, lambda scores, *_: scores.shape[1] * scores.shape[2])
