"""A readout that can weigh each channel by how well it is usually reconstructed."""

import jax
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.record import Config, Params, Readout

_FLOOR = 0.05  # Of the channels' mean error: a constant channel must not outweigh all the others.


def usual_errors(config: Config, residuals: np.ndarray, rows: Rows) -> Params:
    """With `score.relative`, each channel's mean squared residual, under the key "usual"."""
    if not config.score.relative:
        return {}
    usual = np.square(residuals, dtype=np.float64).mean(-1).sum(0) / np.maximum(rows.observed.sum(0), 1)
    return {"usual": np.maximum(usual + _FLOOR * usual.mean(), 1e-12).astype(np.float32)}


def _calibrate(config: Config, residuals: np.ndarray, rows: Rows) -> tuple[Params, Params]:
    return usual_errors(config, residuals, rows), {}


def _apply(
    config: Config, calibration: Params, state: Params, residuals: jax.Array, rows: Rows, count: jax.Array
) -> tuple[Params, jax.Array]:
    return state, (residuals**2).mean(-1) / calibration.get("usual", 1)


# Squared errors; with `score.relative`, over each channel's mean squared error on held-out training rows.
RELATIVE_ERROR = Readout(_calibrate, _apply)
