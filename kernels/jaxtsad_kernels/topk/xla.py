"""Top-k attention in XLA. A CPU takes a few heads at a time, and finds their thresholds without a sort."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head, precision_for
from jaxtsad_kernels.topk.ordering import largest_by_insertion

_MOST_INSERTED_KEYS = 2048  # Insertion is quadratic in the keys.
_CACHED_VALUES = 4096  # Two copies of what insertion holds then fit a core's first cache.


def _thresholds(scores: Array, counts: Sequence[int], target: Target) -> list[Array]:
    problems, keys, queries = scores.shape
    if target.platform != "cpu" or keys > _MOST_INSERTED_KEYS:
        rising = jnp.sort(scores, axis=1, stable=False)
        return [rising[:, keys - count, None] for count in counts]
    found = largest_by_insertion(scores.swapaxes(0, 1).reshape(keys, -1), counts)
    return [threshold.reshape(problems, 1, queries) for threshold in found]


def _attend(counts: Sequence[int], target: Target, q: Array, k: Array, v: Array, weights: Array) -> Array:
    product = functools.partial(
        jnp.einsum, precision=precision_for(q.dtype), preferred_element_type=weights.dtype
    )
    scores = product("pkd,pqd->pkq", k, q)
    fixed = jax.lax.stop_gradient(scores)
    powers = jnp.exp((scores - fixed.max(1, keepdims=True)) * q.shape[-1] ** -0.5)
    mixed = jnp.zeros_like(powers)
    for index, threshold in enumerate(_thresholds(fixed, counts, target)):
        kept = jnp.where(fixed < threshold, 0, powers)
        mixed += kept * (weights[:, index, None, None] / kept.sum(1, keepdims=True))
    return product("pkq,pkd->pqd", mixed.astype(v.dtype), v).astype(v.dtype)


def _in_tiles(
    function: Callable[..., Any], arrays: list[Array], counts: Sequence[int], target: Target
) -> Any:
    if target.platform != "cpu":
        return function(*arrays)
    arrays = [x.astype(arrays[3].dtype) for x in arrays]  # A CPU has no quick product of narrower floats.
    if target.partitioned:  # A loop over the batch would gather it.
        return function(*arrays)
    (problems, queries, _), keys = arrays[0].shape, arrays[1].shape[1]
    most = max(_CACHED_VALUES // (queries * (keys - min(counts) + 1)), 1)
    tile = max(size for size in range(1, most + 1) if problems % size == 0)
    results = jax.lax.map(lambda tiles: function(*tiles), [x.reshape(-1, tile, *x.shape[1:]) for x in arrays])
    return jax.tree.map(lambda x: x.reshape(problems, *x.shape[2:]), results)


@by_head
def forward(q: Array, k: Array, v: Array, weights: Array, counts: Sequence[int], target: Target) -> Array:
    return _in_tiles(functools.partial(_attend, counts, target), [q, k, v, weights], counts, target)


@by_head
def backward(
    q: Array, k: Array, v: Array, weights: Array, cotangent: Array, counts: Sequence[int], target: Target
) -> Sequence[Array]:
    def gradients(*arrays: Array) -> Sequence[Array]:
        return jax.vjp(functools.partial(_attend, counts, target), *arrays[:-1])[1](arrays[-1])

    return _in_tiles(gradients, [q, k, v, weights, cotangent], counts, target)


@by_head
def tangent(*arguments: Any) -> Array:
    *arrays, counts, target = arguments

    def change(*arrays: Array) -> Array:
        return jax.jvp(functools.partial(_attend, counts, target), arrays[:4], arrays[4:])[1]

    return _in_tiles(change, arrays, counts, target)
