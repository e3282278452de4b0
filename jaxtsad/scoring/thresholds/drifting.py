"""A threshold that rises with the level of the recent scores, after SPOT with drift (Siffer et al., 2017).

A sudden step is flagged when it happens. Within 500 rows it becomes the new normal, and only what stands
out from it is flagged. The scores themselves stay high.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.scoring.chunks import Chunk, State, rows_from
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.thresholds.spot import ROUNDING
from jaxtsad_kernels import sliding_rank
from jaxtsad_kernels.padding import round_up

MEMORY_ROWS = 2000
SHORT_MEMORY_ROWS = 500  # Lets the threshold fall back soon after a long event.
REFRESH_ROWS = 32
LEVEL = 0.75  # The quantile that stands for the scores' level.
GAIN = 2.5  # Scores that have risen also spread more widely, so the threshold rises faster than their level.
MOST_ALARMS = 3  # Times q: the largest share of the calibration rows that may be taken for anomalies.
_RANKS = tuple((rows, int(LEVEL * (rows - 1))) for rows in (MEMORY_ROWS, SHORT_MEMORY_ROWS))


def _level(scores: np.ndarray) -> np.ndarray:
    return np.quantile(scores, LEVEL, method="lower")


def _threshold(lowest: Any, usual: Any, level: Any) -> Any:
    return lowest + GAIN * (level - usual).clip(0)


def start_drifting(scores: np.ndarray, q: float, tail: str = "median", caution_rows: int = 0) -> State:
    """What `DriftingThreshold` starts from, after (rows,) calibration scores.

    The threshold never falls below their 1 - q quantile, unless their tail is heavier than an
    exponential one: such a tail is likely to hold anomalies. `tail` says what that one is fitted to:
    the "median", for scores that start at zero, or the median and the upper "quartile". Few rows have
    shown little of the tail, so the start is raised by the share `caution_rows / rows`.
    """
    median, quartile, low, high = np.quantile(scores, [0.5, 0.75, max(1 - MOST_ALARMS * q, 0), 1 - q])
    halving = median if tail == "median" else quartile - median  # The rise that halves the share above.
    lowest, usual = np.clip(median - halving - halving * np.log2(q), low, high), _level(scores)
    state = {
        "lowest": np.array(lowest + (ROUNDING + caution_rows / len(scores)) * abs(lowest)),
        "usual": np.array(usual),
        "recent": np.concatenate([np.full(MEMORY_ROWS, usual), scores])[-MEMORY_ROWS:],
    }
    level = min(_level(state["recent"][-rows:]) for rows, _ in _RANKS)
    return state | {"threshold": np.array(_threshold(state["lowest"], usual, level))}


class DriftingThreshold(struct.PyTreeNode):
    """The threshold stage. It is refreshed every `REFRESH_ROWS` rows of the stream.

    Attributes:
        recent: the last calibration scores: those that a refresh reads, after a block of any others.
    """

    lowest: Any
    usual: Any
    recent: Any

    wait = 0

    @classmethod
    def of(cls, start: State) -> "DriftingThreshold":
        recent = np.pad(start["recent"], (REFRESH_ROWS, 0))
        return cls(*(np.asarray(field, np.float32) for field in (start["lowest"], start["usual"], recent)))

    def init(self) -> State:
        return start_history(self.recent)

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        scores, before, history = look_back(state, chunk.replace(rows=chunk.rows["scores"]))
        since = before % REFRESH_ROWS
        # Blocks of scores that each end at a refresh. Their count fills a CPU's vectors.
        earlier = -(-MEMORY_ROWS // REFRESH_ROWS)
        refreshes = round_up(-(-(chunk.capacity - 1) // REFRESH_ROWS) + 1, 8)
        first = len(self.recent) + REFRESH_ROWS - since - earlier * REFRESH_ROWS
        scores = jnp.pad(scores, (REFRESH_ROWS, refreshes * REFRESH_ROWS - chunk.capacity))
        blocks = rows_from(scores, first, (earlier - 1 + refreshes) * REFRESH_ROWS).reshape(-1, REFRESH_ROWS)
        in_force = _threshold(self.lowest, self.usual, sliding_rank(blocks, _RANKS)[-refreshes:])
        thresholds = rows_from(in_force.repeat(REFRESH_ROWS), since, chunk.capacity)
        history["count"] %= REFRESH_ROWS
        return history, chunk.replace(rows=chunk.rows | {"thresholds": thresholds})
