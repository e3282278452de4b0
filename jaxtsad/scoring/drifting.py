"""A threshold that rises with the level of the recent scores, after SPOT with drift (Siffer et al., 2017).

A sudden step is flagged when it happens. Within 500 rows it becomes the new normal, and only what stands
out from it is flagged. The scores themselves stay high.
"""

import numpy as np

from jaxtsad.scoring.spot import ROUNDING, State

MEMORY_ROWS = 2000
SHORT_MEMORY_ROWS = 500  # Lets the threshold fall back soon after a long event.
REFRESH_ROWS = 32
LEVEL = 0.75  # The quantile that stands for the scores' level.
GAIN = 2.5  # Scores that have risen also spread more widely, so the threshold rises faster than their level.
MOST_ALARMS = 3  # Times q: the largest share of the calibration rows that may be taken for anomalies.


def _level(scores: np.ndarray) -> float:
    rank = int(LEVEL * (len(scores) - 1))
    return float(np.partition(scores, rank)[rank])


def _threshold(state: State, recent: np.ndarray) -> np.ndarray:
    level = min(_level(recent), _level(recent[-SHORT_MEMORY_ROWS:]))
    return np.array(state["lowest"] + GAIN * max(level - float(state["usual"]), 0))


def start_drifting(scores: np.ndarray, q: float) -> State:
    """The state after (rows,) calibration scores.

    The threshold never falls below their 1 - q quantile, unless their tail is heavier than an
    exponential one: such a tail is likely to hold anomalies.
    """
    median, low, high = np.quantile(scores, [0.5, max(1 - MOST_ALARMS * q, 0), 1 - q])
    lowest, usual = np.clip(-median * np.log2(q), low, high), _level(scores)
    state = {
        "lowest": np.array(lowest + ROUNDING * abs(lowest)),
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
