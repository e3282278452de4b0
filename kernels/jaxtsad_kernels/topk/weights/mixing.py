"""From scores to the weights of top-k attention, over (keys, lanes) arrays whose lanes are queries."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.cpu import softmax_powers, unfused
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.ordering import largest_by_insertion

_MOST_RANKED_KEYS = 24
_MOST_UNROLLED_KEYS = 128
_MOST_INSERTED_KEYS = 2048  # Insertion is quadratic in the keys.


class _Choice(NamedTuple):
    """A count drops the keys whose (keys, lanes) level is below its own among the (counts, lanes) floors."""

    levels: Array
    floors: Array


def _ranks(scores: Array) -> Array:
    """Minus the number of scores above each."""
    return -functools.reduce(jnp.add, ((scores < other).astype(jnp.int32) for other in scores))


def _choose(scores: Array, counts: Sequence[int], target: Target) -> _Choice:
    keys = len(scores)
    if target.platform != "cpu" or keys > _MOST_INSERTED_KEYS:
        rising = jnp.sort(scores, axis=0, stable=False)
        return _Choice(scores, jnp.stack([rising[keys - count] for count in counts]))
    if keys <= _MOST_RANKED_KEYS:
        return _Choice(unfused(_ranks, scores), 1 - jnp.array(counts, jnp.int32)[:, None])
    return _Choice(scores, jnp.stack(largest_by_insertion(scores, counts)))


def _kept(choice: _Choice, powers: Array) -> Array:
    return jnp.where(choice.levels < choice.floors[:, None], 0, powers)


def _unrolled_totals(choice: _Choice, powers: Array) -> Array:
    """The sums of `_kept` over the keys, in one loop that stores no masked copies."""
    pairs = zip(choice.levels, powers, strict=True)
    return functools.reduce(jnp.add, (jnp.where(level < choice.floors, 0, row) for level, row in pairs))


def _weighted(choice: _Choice, powers: Array, factors: Array) -> Array:
    """Each power times the (counts, lanes) factors of the counts that keep it."""
    pairs = zip(choice.floors, jnp.unstack(factors), strict=True)
    return powers * functools.reduce(jnp.add, (jnp.where(choice.levels < floor, 0, x) for floor, x in pairs))


@functools.partial(jax.custom_jvp, nondiff_argnums=(2, 3, 4))
def mix(scores: Array, weights: Array, counts: Sequence[int], scale: float, target: Target) -> Array:
    """The sum, by (counts, lanes) weights, of each count's softmax over its keys."""
    choice = _choose(scores, counts, target)
    powers = unfused(softmax_powers, scores, scores.max(0), scale=scale)
    few = target.platform == "cpu" and len(scores) <= _MOST_UNROLLED_KEYS
    totals = unfused(_unrolled_totals, choice, powers) if few else unfused(_kept, choice, powers).sum(1)
    return unfused(_weighted, choice, powers, weights / totals)


def _mix_plainly(counts: Sequence[int], scale: float, target: Target, scores: Array, weights: Array) -> Array:
    """The same in steps that XLA may fuse, whose gradient is quicker."""
    fixed = jax.lax.stop_gradient(scores)
    choice, powers = _choose(fixed, counts, target), jnp.exp((scores - fixed.max(0)) * scale)
    mixed, ones = jnp.zeros_like(powers), jnp.ones(len(powers), powers.dtype)
    for floor, weight in zip(choice.floors, weights, strict=True):
        kept = jnp.where(choice.levels < floor, 0, powers)
        mixed += kept * (weight / jnp.matmul(ones, kept, precision="highest"))
    return mixed


@mix.defjvp
def _mix_jvp(counts: Sequence[int], scale: float, target: Target, arrays: Any, tangents: Any) -> Any:
    return jax.jvp(functools.partial(_mix_plainly, counts, scale, target), arrays, tangents)
