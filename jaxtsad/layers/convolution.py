"""Convolutions of width 3 along rows, as matrix products. Each shifts its narrower side."""

import jax
import jax.numpy as jnp


def with_neighbours(x: jax.Array) -> jax.Array:
    """(rows, 3 x features): each row between its two neighbours, wrapping round at the ends."""
    return jnp.concatenate([jnp.roll(x, 1, 0), x, jnp.roll(x, -1, 0)], -1)


def sum_taps(taps: jax.Array, circular: bool) -> jax.Array:
    """(rows, features), from each row's (3 x features) shares of the next row, itself and the one before."""
    to_next, own, to_previous = jnp.split(taps, 3, -1)
    if circular:
        return jnp.roll(to_next, 1, 0) + own + jnp.roll(to_previous, -1, 0)
    return jnp.pad(to_next[:-1], ((1, 0), (0, 0))) + own + jnp.pad(to_previous[1:], ((0, 1), (0, 0)))
