"""A threshold that rises with the level of the recent scores, after SPOT with drift (Siffer et al., 2017).

A sudden step is flagged when it happens. Within 400 rows it becomes the new normal, and only what
stands out from it is flagged. The scores themselves stay high.
"""

import numpy as np

from jaxtsad.scoring.spot import ROUNDING, State

MEMORY_ROWS = 1000
REFRESH_ROWS = 32
LEVEL = 0.6  # The quantile that stands for the scores' level.
# Scores that have risen also spread more widely, so the threshold rises faster than their level.
GAIN = 2.5


def _threshold(state: State, recent: np.ndarray) -> np.ndarray:
    rank = int(LEVEL * MEMORY_ROWS)
    return np.array(state["lowest"] + GAIN * max(np.partition(recent, rank)[rank] - state["usual"], 0))


def start_drifting(scores: np.ndarray, q: float) -> State:
    """The state after (rows,) calibration scores. The threshold never falls below their 1 - q quantile."""
    usual, quantile = np.quantile(scores, [LEVEL, 1 - q])
    state = {
        "lowest": np.array(quantile + ROUNDING * abs(quantile)),
        "usual": np.array(usual),
        "recent": np.concatenate([np.full(MEMORY_ROWS, usual), scores])[-MEMORY_ROWS:],
        "rows": np.array(0),
    }
    return state | {"threshold": _threshold(state, state["recent"])}


def advance_drifting(state: State, scores: np.ndarray) -> tuple[State, np.ndarray]:
    """The next state and each row's threshold, refreshed every `REFRESH_ROWS` rows of the stream."""
    history, since = np.concatenate([state["recent"], scores]), int(state["rows"])
    refreshes = range(REFRESH_ROWS - since, len(scores) + 1, REFRESH_ROWS)
    later = [_threshold(state, history[row : row + MEMORY_ROWS]) for row in refreshes]
    thresholds = np.array([state["threshold"], *later])
    learned = {
        "threshold": np.array(thresholds[-1]),
        "recent": history[-MEMORY_ROWS:].copy(),
        "rows": np.array((since + len(scores)) % REFRESH_ROWS),
    }
    return state | learned, thresholds[(since + np.arange(len(scores))) // REFRESH_ROWS]
