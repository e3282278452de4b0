"""Top-k attention in XLA. A CPU takes a few heads at a time, and finds their thresholds without a sort."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.stages import stages_of
from jaxtsad_kernels.target import Target
from jaxtsad_kernels.topk.heads import by_head, precision_for
from jaxtsad_kernels.topk.weights.xla import weights_by_key


def _by_query(mixed: Array, queries: int) -> Array:
    return mixed.T.reshape(-1, queries, len(mixed))


def _attend(counts: Sequence[int], target: Target, q: Array, k: Array, v: Array, weights: Array) -> Array:
    product = functools.partial(
        jnp.einsum, precision=precision_for(q.dtype), preferred_element_type=weights.dtype
    )
    mixed = weights_by_key(counts, q.shape[-1] ** -0.5, target, product("pkd,pqd->pkq", k, q), weights)
    by_query = unfused(_by_query, mixed, queries=q.shape[1])
    return product("pqk,pkd->pqd", by_query.astype(v.dtype), v).astype(v.dtype)


forward, backward, tangent = map(by_head, stages_of(_attend, lambda q, k, *_: q.shape[1] * k.shape[1]))
