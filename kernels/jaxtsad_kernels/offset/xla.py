"""Offset subtraction as one fused chain of selects, which never builds the shifted copies."""

import jax
import jax.numpy as jnp


def _shifts(reach: int) -> list[int]:
    return [*range(1, reach + 1), *range(-1, -reach - 1, -1)]


def forward(a: jax.Array, b: jax.Array, *, setting: int, interpret: bool) -> jax.Array:
    reach, rows = setting, a.shape[1]
    padded = jax.lax.optimization_barrier(jnp.pad(b, ((0, 0), (reach, reach), (0, 0)), "edge"))
    best = a - b
    for shift in _shifts(reach):
        difference = a - padded[:, reach + shift : reach + shift + rows]
        best = jnp.where(abs(difference) < abs(best), difference, best)
    return best


def backward(a: jax.Array, b: jax.Array, cotangent: jax.Array, *, setting: int, interpret: bool) -> tuple:
    reach, rows = setting, a.shape[1]
    padded = jnp.pad(b, ((0, 0), (reach, reach), (0, 0)), "edge")

    def step(i, c):
        shift = jnp.where(i <= reach, i, reach - i)
        d = abs(a - jax.lax.dynamic_slice_in_dim(padded, reach + shift, rows, 1))
        return jnp.minimum(d, c[0]), jnp.where(d < c[0], shift, c[1])

    _, shift = jax.lax.fori_loop(1, 2 * reach + 1, step, (abs(a - b), jnp.zeros_like(a, int)))
    source = jnp.clip(shift + jnp.arange(rows)[:, None], 0, rows - 1)
    return cotangent, *jax.vjp(lambda b: -jnp.take_along_axis(b, source, 1), b)[1](cotangent)
