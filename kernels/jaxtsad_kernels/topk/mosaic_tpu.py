"""Top-k attention on TPU. Queries lie along the lanes, so counting over keys adds whole registers."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxtsad_kernels.attention import packed_heads
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import precision_for
from jaxtsad_kernels.topk.ordering import largest_by_bisection

_MOST_RATIOS = 8  # What fits in 16 MiB of vector memory.
_MOST_RANKED_KEYS = 128  # Comparing every pair of so few keys takes fewer steps than a bisection.


def _over_keys(x: Array) -> Array:
    return jnp.sum(x, axis=0, keepdims=True)


def _dropped(scores: Array, counts: Sequence[int]) -> list[Array]:
    """For each count, where at least that many keys score higher."""
    if len(scores) <= _MOST_RANKED_KEYS:
        higher: Any = sum((scores[key : key + 1] > scores).astype("f4") for key in range(len(scores)))
        return [higher >= count for count in counts]

    def tally(levels: list[Array]) -> list[Array]:
        return [_over_keys(jnp.where(scores >= level, 1.0, 0.0)) for level in levels]

    return [scores < level for level in largest_by_bisection(tally, counts, scores[:1])]


def _weigh(counts: Sequence[int], scale: float, scores: Array, weights: Array) -> Array:
    fixed, lane = lax.stop_gradient(scores), lax.broadcasted_iota(jnp.int32, weights.shape, 1)
    powers, mixed = jnp.exp((scores - fixed.max(0, keepdims=True)) * scale), jnp.zeros_like(scores)
    for index, dropped in enumerate(_dropped(fixed, counts)):
        kept, weight = (
            jnp.where(dropped, 0, powers),
            jnp.where(lane == index, weights, 0).sum(1, keepdims=True),
        )
        mixed += kept * (weight / _over_keys(kept))
    return mixed


def _run(*arguments: Any) -> list[Array]:
    *arrays, counts, target = arguments
    weigh = functools.partial(_weigh, counts, arrays[0].shape[-1] ** -0.5)
    return packed_heads.run(arrays, weigh, precision_for(arrays[0].dtype), target)


forward = backward = _run


def refusal(q: Array, k: Array, counts: Sequence[int], target: Target) -> str | None:
    return (
        f"it takes at most {_MOST_RATIOS} ratios"
        if len(counts) > _MOST_RATIOS
        else packed_heads.refusal(q, k)
    )
