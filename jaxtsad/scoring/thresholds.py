"""Thresholds, as a state that calibration scores start and later scores advance.

A state is a dict of NumPy arrays, and its "threshold" is the one that the next row meets. A row is flagged
when its score is above its threshold.
"""

import numpy as np
from ml_collections import ConfigDict

from jaxtsad.errors import InputError
from jaxtsad.scoring import drifting, spot
from jaxtsad.scoring.spot import State


def start_threshold(settings: ConfigDict, calibration_scores: np.ndarray) -> State:
    """The first state, from a config's `threshold` section and the (rows,) scores of training rows."""
    if settings.kind == "fixed":
        return {"threshold": np.array(float(settings.value))}
    scores = np.asarray(calibration_scores, np.float64)
    if not len(scores) or not np.isfinite(scores).all():
        raise InputError("cannot set a threshold: the training rows' scores are missing or not finite")
    if settings.kind == "streaming_spot":
        return spot.start_stream(scores, settings.q, settings.level)
    if settings.kind == "drifting":
        return drifting.start_drifting(scores, settings.q)
    if settings.kind == "spot":
        return {"threshold": np.array(spot.spot_threshold(scores, settings.q, settings.level))}
    return {"threshold": np.array(np.quantile(scores, 1 - settings.q))}


def advance_threshold(settings: ConfigDict, state: State, scores: np.ndarray) -> tuple[State, np.ndarray]:
    """The state after (rows,) `scores`, and each row's threshold. Chunking makes no difference."""
    if settings.kind == "streaming_spot":
        return spot.advance_stream(state, scores, settings.q)
    if settings.kind == "drifting":
        return drifting.advance_drifting(state, scores)
    return state, np.full(len(scores), state["threshold"], np.float64)
