"""The phase-locked loop as the mathematics reads."""

import jax
import jax.numpy as jnp
from jax import Array


def _read(table: Array, period: Array, places: Array) -> Array:
    left, share = places.astype(jnp.int32), (places - jnp.floor(places))[:, None]
    return (1 - share) * table[left % period] + share * table[(left + 1) % period]


def phase_locked_loop(
    blocks: Array,
    places: Array,
    profile: Array,
    steering: Array,
    periods: Array,
    start: Array,
    *,
    clip: float,
) -> Array:
    periods = periods.astype(jnp.int32)

    def advance(now: tuple[Array, Array], block: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (slip, pull), (values, place) = now, block
        errors = (values - _read(profile, periods[0], place + slip)).clip(-clip, clip)
        pull += jnp.sum(jnp.where(jnp.isnan(values), 0, errors) * _read(steering, periods[1], place + slip))
        return ((slip + pull) % periods[0], 0 * pull), jnp.stack([slip, pull])

    return jax.lax.scan(advance, (start[0], start[1]), (blocks, places))[1]
