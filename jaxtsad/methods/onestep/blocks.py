"""Cutting rows into blocks that lie on a stream's own grid, wherever its chunks begin."""

import jax
import jax.numpy as jnp

from jaxtsad.layers.dense import exact_product

_TRIANGLE = 128


def in_blocks(rows: jax.Array, earlier: int, held: jax.Array, size: int, filler: float) -> jax.Array:
    """(blocks, size, ...) rows, with room for an unfinished block after the last.

    Args:
        rows: a chunk's rows, after `earlier` rows from before it.
        held: how many rows before the chunk belong to its first block.
        filler: what stands for a row that is not given.
    """
    length = len(rows) - earlier
    total = ((length + size - 1) // size + 1) * size
    widths = [(size - earlier, total - length)] + [(0, 0)] * (rows.ndim - 1)
    padded = jnp.pad(rows, widths, constant_values=filler)
    return jax.lax.dynamic_slice_in_dim(padded, size - held, total).reshape(-1, size, *rows.shape[1:])


def from_blocks(blocks: jax.Array, held: jax.Array, length: int) -> jax.Array:
    """The chunk's own rows of what `in_blocks` gave."""
    return jax.lax.dynamic_slice_in_dim(blocks.reshape(-1, *blocks.shape[2:]), held, length)


def running_sum(rows: jax.Array) -> jax.Array:
    """`rows.cumsum(0)` of (rows, columns), as triangular products, which compile far sooner."""
    if len(rows) <= _TRIANGLE:
        return exact_product(jnp.tri(len(rows), dtype=jnp.float32), rows)
    blocks = jnp.pad(rows, [(0, -len(rows) % _TRIANGLE), (0, 0)]).reshape(-1, _TRIANGLE, rows.shape[1])
    within = jax.vmap(running_sum)(blocks)
    before = running_sum(within[:, -1]) - within[:, -1]
    return (within + before[:, None]).reshape(-1, rows.shape[1])[: len(rows)]
