"""Attention masks (section 3.3). They are true where a query may look, and leave every query a key."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import exact_product


def band_mask(rows: int, scale: int) -> np.ndarray:
    """(rows, rows): each row is blind to those within `scale` of it, unless no other is left."""
    far = np.abs(np.arange(rows)[:, None] - np.arange(rows)) > scale
    return far | ~far.any(-1, keepdims=True)


def neighbour_mask(
    values: jax.Array, errors: jax.Array, share: float, correlation: float, scale: int
) -> jax.Array:
    """(rows,) keys left by the adaptive dynamic neighbour mask.

    The `share` of the rows with the largest `errors` are hidden. From each, the mask grows both ways,
    up to `scale` rows, while the Pearson correlation with it (over channels) exceeds `correlation`.
    The row of least error is never hidden.
    """
    rows = len(values)
    index = jnp.arange(rows)
    offsets = index - index[:, None]
    rank = jnp.sum((errors > errors[:, None]) | ((errors == errors[:, None]) & (offsets < 0)), -1)
    centred = values - values.mean(-1, keepdims=True)
    unit = centred * jax.lax.rsqrt(jnp.sum(centred**2, -1, keepdims=True) + 1e-12)
    stops = (exact_product(unit, unit.T) <= correlation) | (jnp.abs(offsets) > scale)
    after = jnp.where(stops & (offsets > 0), offsets, rows).min(-1, keepdims=True)
    before = jnp.where(stops & (offsets < 0), offsets, -rows).max(-1, keepdims=True)
    seeds = rank[:, None] < max(round(share * rows), 1)
    return ~jnp.any(seeds & (offsets > before) & (offsets < after), 0) | (rank == rows - 1)
