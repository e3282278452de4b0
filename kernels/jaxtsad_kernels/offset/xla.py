"""Offset subtraction as one fused tournament, which never builds the shifted copies."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxtsad_kernels.target import Target


def _search(a: jax.Array, b: jax.Array, reach: int) -> tuple[jax.Array, jax.Array]:
    """The winning differences and their shifts. A tree of selects keeps a core busier than a chain does."""
    dtype, (batch, rows, channels) = jnp.promote_types(a.dtype, "float32"), a.shape
    # With rows laid end to end, any channel count fills whole vectors.
    a = a.astype(dtype).reshape(batch, -1)
    padded = jnp.pad(b.astype(dtype), ((0, 0), (reach, reach), (0, 0)), "edge")
    padded = lax.optimization_barrier(padded.reshape(batch, -1))

    def winner(shifts: list[int]) -> tuple[jax.Array, jax.Array]:
        if len(shifts) == 1:
            first = (reach + shifts[0]) * channels
            shifted = lax.slice_in_dim(padded, first, first + rows * channels, axis=1)
            return lax.sub(a, shifted), lax.full(a.shape, shifts[0], "int32")
        early, late = winner(shifts[: len(shifts) // 2]), winner(shifts[len(shifts) // 2 :])
        nearer = lax.lt(lax.abs(late[0]), lax.abs(early[0]))
        return lax.select(nearer, late[0], early[0]), lax.select(nearer, late[1], early[1])

    difference, shift = winner([*range(reach + 1), *range(-1, -reach - 1, -1)])
    # The barriers keep the search out of its consumers' loops, where it would not be vectorised.
    return lax.optimization_barrier(difference).reshape(b.shape), lax.optimization_barrier(shift).reshape(
        b.shape
    )


def forward(a: jax.Array, b: jax.Array, reach: int, target: Target) -> jax.Array:
    return _search(a, b, reach)[0]


def _sources(a: jax.Array, b: jax.Array, reach: int) -> jax.Array:
    """The row of `b` that each cell of `a` chose."""
    return jnp.clip(_search(a, b, reach)[1] + jnp.arange(a.shape[1])[:, None], 0, a.shape[1] - 1)


def backward(a: jax.Array, b: jax.Array, cotangent: jax.Array, reach: int, target: Target) -> list[jax.Array]:
    sources, wide = _sources(a, b, reach), cotangent.astype(jnp.promote_types(a.dtype, "float32"))
    scatter = jax.linear_transpose(lambda b: jnp.take_along_axis(b, sources, 1, mode="clip"), wide)
    return [cotangent, *scatter(-wide)]


def tangent(
    a: jax.Array, b: jax.Array, a_change: jax.Array, b_change: jax.Array, reach: int, target: Target
) -> jax.Array:
    return a_change - jnp.take_along_axis(b_change, _sources(a, b, reach), 1, mode="clip")
