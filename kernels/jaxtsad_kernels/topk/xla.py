"""Top-k attention in XLA. A CPU takes a few heads at a time, and finds their thresholds without a sort."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head, precision_for
from jaxtsad_kernels.topk.ordering import largest_by_insertion

_MOST_RANKED_KEYS = 24
_MOST_INSERTED_KEYS = 2048  # Insertion is quadratic in the keys.
_CACHED_SCORES = 2**16


def _apart(target: Target, move: Callable[[Array], Array], x: Array) -> Array:
    """A CPU would fuse a transpose with the arithmetic beside it, and then vectorise neither."""
    if target.platform != "cpu" or target.partitioned:
        return move(x)
    with set_xla_metadata(inlineable="false"):
        return jax.jit(move)(x)


def _dropped(scores: Array, counts: Sequence[int], target: Target) -> list[Array]:
    """For each count, which of (keys, lanes) scores lie below so many others."""
    keys = len(scores)
    if target.platform != "cpu" or keys > _MOST_INSERTED_KEYS:
        rising = jnp.sort(scores, axis=0, stable=False)
        return [scores < rising[keys - count] for count in counts]
    if keys <= _MOST_RANKED_KEYS:
        above = functools.reduce(jnp.add, ((scores < other).astype(jnp.int32) for other in scores))
        return [above >= count for count in counts]
    return [scores < threshold for threshold in largest_by_insertion(scores, counts)]


def _attend(counts: Sequence[int], target: Target, q: Array, k: Array, v: Array, weights: Array) -> Array:
    """Between the two products, the queries of all problems lie side by side, so that loops are long."""
    product = functools.partial(
        jnp.einsum, precision=precision_for(q.dtype), preferred_element_type=weights.dtype
    )
    (problems, queries, depth), keys = q.shape, k.shape[1]
    scores = _apart(target, lambda x: x.swapaxes(0, 1).reshape(keys, -1), product("pkd,pqd->pkq", k, q))
    fixed, ones = jax.lax.stop_gradient(scores), jnp.ones(keys, scores.dtype)
    powers = jnp.exp((scores - fixed.max(0)) * depth**-0.5)
    mixed = jnp.zeros_like(powers)
    for weight, dropped in zip(weights.T, _dropped(fixed, counts, target), strict=True):
        kept = jnp.where(dropped, 0, powers)
        totals = jnp.matmul(ones, kept, precision="highest").reshape(problems, queries)
        mixed += kept * (weight[:, None] / totals).ravel()
    by_query = _apart(target, lambda x: x.T.reshape(problems, queries, keys), mixed)
    return product("pqk,pkd->pqd", by_query.astype(v.dtype), v).astype(v.dtype)


def _in_tiles(function: Callable[..., Any], arrays: list[Array], target: Target) -> Any:
    if target.platform != "cpu":
        return function(*arrays)
    arrays = [x.astype(arrays[3].dtype) for x in arrays]  # A CPU has no quick product of narrower floats.
    if target.partitioned:  # A loop over the batch would gather it.
        return function(*arrays)
    (problems, queries, _), keys = arrays[0].shape, arrays[1].shape[1]
    most = max(_CACHED_SCORES // (queries * keys), 1)
    tile = max(size for size in range(1, most + 1) if problems % size == 0)
    results = jax.lax.map(lambda tiles: function(*tiles), [x.reshape(-1, tile, *x.shape[1:]) for x in arrays])
    return jax.tree.map(lambda x: x.reshape(problems, *x.shape[2:]), results)


@by_head
def forward(q: Array, k: Array, v: Array, weights: Array, counts: Sequence[int], target: Target) -> Array:
    return _in_tiles(functools.partial(_attend, counts, target), [q, k, v, weights], target)


@by_head
def backward(
    q: Array, k: Array, v: Array, weights: Array, cotangent: Array, counts: Sequence[int], target: Target
) -> Sequence[Array]:
    def gradients(*arrays: Array) -> Sequence[Array]:
        return jax.vjp(functools.partial(_attend, counts, target), *arrays[:-1])[1](arrays[-1])

    return _in_tiles(gradients, [q, k, v, weights, cotangent], target)


@by_head
def tangent(*arguments: Any) -> Array:
    *arrays, counts, target = arguments

    def change(*arrays: Array) -> Array:
        return jax.jvp(functools.partial(_attend, counts, target), arrays[:4], arrays[4:])[1]

    return _in_tiles(change, arrays, target)
