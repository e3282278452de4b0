"""Floats as integers of the same order."""

import jax
import jax.numpy as jnp


def _flip_negatives(bits: jax.Array) -> jax.Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def to_ordered(x: jax.Array) -> jax.Array:
    return _flip_negatives(jax.lax.bitcast_convert_type(x, jnp.dtype(f"i{x.dtype.itemsize}")))


def from_ordered(bits: jax.Array) -> jax.Array:
    return jax.lax.bitcast_convert_type(_flip_negatives(bits), jnp.dtype(f"f{bits.dtype.itemsize}"))
