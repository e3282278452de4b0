"""A threshold that rises with the running median of the scores, after SPOT with drift (Siffer et al., 2017).

A sudden step is flagged when it happens. Once it has lasted for half of `MEMORY_ROWS` it is the new
normal, and only what stands out from it is flagged. The scores themselves stay high.
"""

import numpy as np

from jaxtsad.scoring.spot import ROUNDING, State

MEMORY_ROWS = 1000
REFRESH_ROWS = 32
# Scores that have risen also spread more widely, so the threshold rises faster than their median.
GAIN = 3.0


def start_drifting(scores: np.ndarray, q: float) -> State:
    """The state after (rows,) calibration scores. The threshold never falls below their quantile."""
    median, quantile = np.quantile(scores, [0.5, 1 - q])
    lowest = np.array(quantile + ROUNDING * abs(quantile))
    return {
        "threshold": lowest,
        "lowest": lowest,
        "median": np.array(median),
        "recent": np.full(MEMORY_ROWS, median),
        "rows": np.array(0),
    }


def advance_drifting(state: State, scores: np.ndarray) -> tuple[State, np.ndarray]:
    """The next state and each row's threshold, refreshed every `REFRESH_ROWS` rows of the stream."""
    history, since = np.concatenate([state["recent"], scores]), int(state["rows"])
    refreshes = range(REFRESH_ROWS - since, len(scores) + 1, REFRESH_ROWS)
    middle = MEMORY_ROWS // 2
    medians = np.array([np.partition(history[row : row + MEMORY_ROWS], middle)[middle] for row in refreshes])
    levels = np.append(state["threshold"], state["lowest"] + GAIN * np.maximum(medians - state["median"], 0))
    learned = {
        "threshold": np.array(levels[-1]),
        "recent": history[-MEMORY_ROWS:].copy(),
        "rows": np.array((since + len(scores)) % REFRESH_ROWS),
    }
    return state | learned, levels[(since + np.arange(len(scores))) // REFRESH_ROWS]
