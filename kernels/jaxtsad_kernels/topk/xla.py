"""Top-k attention without a sort: one pass over the keys finds the thresholds of all ratios."""

import functools

import jax
import jax.numpy as jnp

from jaxtsad_kernels.topk.ordering import from_ordered, to_ordered


def _smallest(values: jax.Array, count: int) -> jax.Array:
    """The `count` smallest of (keys, lanes) integers in each lane, in rising order, by insertion."""
    limits = jnp.iinfo(values.dtype)

    def insert(held: jax.Array, value: jax.Array) -> tuple[jax.Array, None]:
        below = jnp.pad(held[:-1], ((1, 0), (0, 0)), constant_values=limits.min)
        return jnp.minimum(held, jnp.maximum(below, value)), None

    return jax.lax.scan(insert, jnp.full_like(values[:count], limits.max), values)[0]


def _thresholds(scores: jax.Array, counts: tuple[int, ...]) -> list[jax.Array]:
    keys = scores.shape[-2]
    values = to_ordered(jnp.moveaxis(scores, -2, 0).reshape(keys, -1))
    held = _smallest(values, keys - min(counts) + 1)
    return [from_ordered(held[keys - count]).reshape(scores[..., :1, :].shape) for count in counts]


def forward(q, k, v, weights, *, setting, interpret):
    scores = jnp.einsum("bkhd,bqhd->bhkq", k, q * q.shape[-1] ** -0.5, preferred_element_type=weights.dtype)
    fixed = jax.lax.stop_gradient(scores)
    powers = jnp.exp(scores - fixed.max(-2, keepdims=True))
    mixed = 0
    for index, threshold in enumerate(_thresholds(fixed, setting)):
        kept = jnp.where(fixed < threshold, 0, powers)
        mixed += kept * (weights[:, index, None, None, None] / kept.sum(-2, keepdims=True))
    return jnp.einsum("bhkq,bkhd->bqhd", mixed.astype(v.dtype), v)


def backward(q, k, v, weights, cotangent, **static):
    return jax.vjp(functools.partial(forward, **static), q, k, v, weights)[1](cotangent)
