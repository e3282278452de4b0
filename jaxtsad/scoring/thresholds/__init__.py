"""The threshold that each score is compared with. A row is flagged when its score is above it.

Calibration scores give a start: a dict of NumPy arrays, whose "threshold" is the first row's.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from ml_collections import ConfigDict

from jaxtsad.errors import InputError
from jaxtsad.scoring.chunks import Chunk, Stage, State
from jaxtsad.scoring.thresholds import drifting, spot


def start_threshold(settings: ConfigDict, calibration_scores: np.ndarray) -> State:
    """The start, from a config's `threshold` section and the (rows,) scores of training rows."""
    if settings.kind == "fixed":
        return {"threshold": np.array(float(settings.value))}
    scores = np.asarray(calibration_scores, np.float64)
    if not len(scores) or not np.isfinite(scores).all():
        raise InputError("cannot set a threshold: the training rows' scores are missing or not finite")
    if settings.kind == "streaming_spot":
        return spot.start_stream(scores, settings.q, settings.level)
    if settings.kind == "drifting":
        return drifting.start_drifting(scores, settings.q, settings.tail, settings.caution_rows)
    if settings.kind == "spot":
        return {"threshold": np.array(spot.spot_threshold(scores, settings.q, settings.level))}
    return {"threshold": np.array(np.quantile(scores, 1 - settings.q))}


class FixedThreshold(struct.PyTreeNode):
    """One threshold for all rows."""

    value: Any

    wait = 0

    def init(self) -> State:
        return {}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        return state, chunk.replace(rows=chunk.rows | {"thresholds": jnp.full(chunk.capacity, self.value)})


def threshold_stage(settings: ConfigDict, start: State) -> Stage:
    """It adds `thresholds` to a dict of `scores`. `streaming_spot` stays at its first threshold here."""
    if settings.kind == "drifting":
        return drifting.DriftingThreshold.of(start)
    # Rounded down, it flags exactly the float32 scores that the float64 value does.
    exact = np.minimum(start["threshold"], float(np.finfo(np.float32).max))
    value = np.float32(exact)
    return FixedThreshold(np.nextafter(value, np.float32(-np.inf)) if value > exact else value)


def on_host(settings: ConfigDict, state: State, scored: dict[str, np.ndarray]) -> tuple[State, np.ndarray]:
    """The next state and float64 thresholds of the stage's output. `streaming_spot` refits its tail here."""
    if settings.kind == "streaming_spot":
        return spot.advance_stream(state, scored["scores"].astype(np.float64), settings.q)
    if settings.kind == "drifting":
        return state, scored["thresholds"].astype(np.float64)
    return state, np.full(len(scored["scores"]), state["threshold"], np.float64)
