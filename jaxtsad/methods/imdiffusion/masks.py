"""Which cells are hidden from the network (section 4.2). Masks are true in hidden cells."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.attention import ALL
from jaxtsad.layers.hashing import uniform
from jaxtsad.methods.record import Config

_MASK_SALT = 2


def _first_grating(config: Config) -> np.ndarray:
    bands = 2 if config.model.task == "forecasting" else config.model.bands
    return np.arange(config.window) * bands // config.window % 2 == 0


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
        first = jnp.broadcast_to(_first_grating(config)[:, None], shape)
    return jnp.stack([first, ~first])


def rows_to_predict(config: Config, kind: str, hidden: jax.Array) -> Any:
    """An index of rows that covers the `hidden` cells, of one length for all policies."""
    task = config.model.task
    if task == "reconstruction" or (task == "imputation" and kind == "random"):
        return ALL
    first = int(_first_grating(config).sum())
    return jnp.argsort(~hidden[:, 0])[: max(first, config.window - first)]
