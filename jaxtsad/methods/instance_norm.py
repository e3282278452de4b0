"""Instance normalisation: each window is put on its own scale before a network sees it.

A small network cannot redraw a channel's level as exactly as a quiet channel needs, so its own error hides
that channel's anomalies. With the level and slope taken out, it only has to draw the shape. The idea is that
of Kim et al. (2022), who take out a mean where we take out a line.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxtsad.methods.record import Config

LEAST_SCALE = 0.3  # In scaled units. It keeps the noise of a flat window small.


class Normalised(NamedTuple):
    """A (rows, channels) window, and each channel's factor from its units back to the window's own."""

    values: jax.Array
    scale: Any = 1.0


def _mean(cells: jax.Array, visible: jax.Array | None) -> jax.Array:
    if visible is None:
        return cells.mean(0)
    return (visible * cells).sum(0) / jnp.maximum(visible.sum(0), 1)


def fitted_line(values: jax.Array, visible: jax.Array | None = None) -> jax.Array:
    """Each channel's least-squares line through the `visible` cells of (rows, channels) values."""
    rows = jnp.arange(len(values), dtype=jnp.float32)[:, None]
    level, offsets = _mean(values, visible), rows - _mean(rows, visible)
    # The added term keeps a line from passing exactly through one or two rows, which would leave nothing.
    slope = _mean(offsets * (values - level), visible) / (_mean(offsets**2, visible) + 1 / len(values))
    return level + slope * offsets


def instance_norm(config: Config, values: jax.Array, visible: jax.Array | None = None) -> Normalised:
    """Each channel less its least-squares line, over the deviation of what is left.

    The window stays as it is unless `model.instance_norm` is set.

    Args:
        values: (rows, channels).
        visible: the cells from which the line and the scale are found; by default, all.
    """
    if not config.model.instance_norm:
        return Normalised(values)
    deviations = values - fitted_line(values, visible)
    scale = jnp.sqrt(_mean(deviations**2, visible) + LEAST_SCALE**2)
    return Normalised(deviations / scale, scale)
