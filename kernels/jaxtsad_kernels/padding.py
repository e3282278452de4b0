"""Padding arrays to the tiles that the hardware takes."""

import jax
import jax.numpy as jnp

LANES = 128  # A TPU register's width, and the threads of a GPU warpgroup.


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


def pad_to(x: jax.Array, *sizes: int, value: float = 0) -> jax.Array:
    """Appends `value` until the last dimensions have these sizes."""
    shape = (*x.shape[: -len(sizes)], *sizes)
    widths = [(0, new - old) for new, old in zip(shape, x.shape, strict=True)]
    return jnp.pad(x, widths, constant_values=value)


def zeros_laid_out_as(tile: jax.Array) -> jax.Array:
    """Zeros to start a loop with. Mosaic GPU keeps a constant in one register, which a loop cannot carry."""
    return jnp.where(tile < tile, tile, jnp.zeros_like(tile))
