"""Which cells are hidden from the network (section 4.2). Masks are true in hidden cells."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.hashing import uniform
from jaxtsad.methods.record import Config

_MASK_SALT = 2


def hidden_cells(config: Config, kind: str, key: jax.Array, channels: int, share: float = 0.5) -> jax.Array:
    """(policies, window, channels) masks that together hide each cell once.

    Imputation uses `kind`: "grating", or "random" with `share` of the cells in the first mask.
    Forecasting is a grating of two bands, and reconstruction has one mask that hides everything.
    """
    shape, task = (config.window, channels), config.model.task
    if task == "reconstruction":
        return jnp.ones((1, *shape), bool)
    if task == "imputation" and kind == "random":
        first = uniform(key, shape, _MASK_SALT) < share
    else:
        bands = 2 if task == "forecasting" else config.model.bands
        band = np.arange(config.window) * bands // config.window
        first = jnp.broadcast_to(band[:, None] % 2 == 0, shape)
    return jnp.stack([first, ~first])
