"""Shallow attention in XLA. A CPU takes a few problems at a time, and keeps no weights for the gradient."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtsad_kernels.cpu import in_tiles, is_tiled, softmax_powers, unfused
from jaxtsad_kernels.shallow.reference import shallow_attention
from jaxtsad_kernels.target import Target

_CACHED_SCORES = 170_000
_MOST_UNROLLED_DEPTH = 24

Setting = tuple[float, int]  # The scale, and the axis of the tokens.


def _pairs(of_keys: Array, of_queries: Array) -> Array:
    """`of_keys.mT @ of_queries`. Written out, a short sum takes a third of a matrix product's time."""
    depth = of_keys.shape[1]
    if depth > _MOST_UNROLLED_DEPTH:
        return of_keys.mT @ of_queries
    by_key = lax.expand_dims(of_keys, [3])
    terms = (lax.index_in_dim(by_key, d, 1, False) * lax.index_in_dim(of_queries, d, 1) for d in range(depth))
    return functools.reduce(lax.add, terms)


def _weigh(scale: float, q: Array, k: Array, v: Array) -> tuple[Array, Array, Array]:
    """The (problems, keys, queries) weights before division, their sums of the values, and their totals."""
    scores = unfused(_pairs, k, q)
    weights = unfused(softmax_powers, scores, scores.max(1, keepdims=True), scale=scale)
    sums = unfused(lax.concatenate, [v, jnp.ones_like(v[:, :1])], dimension=1) @ weights
    return weights, sums[:, :-1], sums[:, -1:]


def _attend(scale: float, q: Array, k: Array, v: Array) -> list[Array]:
    _, sums, totals = _weigh(scale, q, k, v)
    return [sums / totals]


def _of_scores(weights: Array, v: Array, of_sums: Array, of_totals: Array, scale: float) -> Array:
    return scale * weights * (_pairs(v, of_sums) - of_totals)


def _gradients(scale: float, q: Array, k: Array, v: Array, cotangent: Array) -> list[Array]:
    weights, sums, totals = _weigh(scale, q, k, v)
    of_sums = cotangent / totals
    of_totals = functools.reduce(lax.add, jnp.split(of_sums * sums, q.shape[1], 1)) / totals
    of_scores = unfused(_of_scores, weights, v, of_sums, of_totals, scale=scale)
    return [k @ of_scores, q @ of_scores.mT, of_sums @ weights.mT]


def _on_cpu(function: Callable[..., Any], arrays: Sequence[Array], count: int, setting: Setting) -> Any:
    """`function` takes the scale and (problems, depth, tokens) arrays, and gives `count` like the first."""
    scale, axis = setting

    def of_tiles(*tiles: Array) -> list[Array]:
        columns = [jnp.moveaxis(x, axis, -1) for x in tiles]
        results = function(scale, *(x.reshape(-1, *x.shape[2:]) for x in columns))
        return [jnp.moveaxis(y.reshape(x.shape), -1, axis) for x, y in zip(columns, results, strict=False)]

    # A CPU has no quick product of floats narrower than float32.
    q, k, *_ = wide = [x.astype(jnp.promote_types(x.dtype, "f4")) for x in arrays]
    scores = q.shape[1 if axis == -1 else 2] * q.shape[axis] * k.shape[axis]
    return in_tiles(of_tiles, wide, count, _CACHED_SCORES // scores)


def _plain(setting: Setting) -> Callable[..., Array]:
    return lambda q, k, v: shallow_attention(q, k, v, *setting)


def forward(q: Array, k: Array, v: Array, setting: Setting, target: Target) -> Any:
    return _on_cpu(_attend, (q, k, v), 1, setting) if is_tiled(target) else _plain(setting)(q, k, v)


def backward(q: Array, k: Array, v: Array, cotangent: Array, setting: Setting, target: Target) -> Any:
    if is_tiled(target):
        return _on_cpu(_gradients, (q, k, v, cotangent), 3, setting)
    return jax.vjp(_plain(setting), q, k, v)[1](cotangent)


def tangent(*arguments: Any) -> Array:
    *arrays, setting, _ = arguments
    return jax.jvp(_plain(setting), arrays[:3], arrays[3:])[1]
