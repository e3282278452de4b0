"""Smoothing row scores over several time scales.

The result is the geometric mean of moving averages, one for each width in `score.smoothing`. The wide
ones gather weak evidence from a long event; the narrow ones keep a spike's peak on its own row.
"""

import numpy as np

from jaxtsad.methods.record import Config


def _spans(settings: Config) -> list[tuple[int, int]]:
    """Each average's rows behind and ahead: centred, as far as `score.lookahead` allows."""
    aheads = [min((width - 1) // 2, settings.lookahead) for width in settings.smoothing]
    return [(width - 1 - ahead, ahead) for width, ahead in zip(settings.smoothing, aheads, strict=True)]


def reach(settings: Config) -> tuple[int, int]:
    """How many rows behind and ahead a smoothed score depends on, under `config.score`."""
    behind, ahead = zip((0, 0), *_spans(settings), strict=True)
    return max(behind), max(ahead)


def _moving_average(scores: np.ndarray, behind: int, ahead: int) -> np.ndarray:
    # Each sum is taken afresh: a running one would carry a wild score's rounding error for ever.
    sums = np.convolve(scores, np.ones(behind + 1 + ahead))[ahead : ahead + len(scores)]
    rows = np.arange(len(scores))
    return sums / (np.minimum(rows, behind) + 1 + np.minimum(rows[::-1], ahead))


def smooth(settings: Config, scores: np.ndarray) -> np.ndarray:
    """(rows,) non-negative scores, smoothed. Near the ends, an average takes the rows that there are."""
    spans = _spans(settings)
    if not spans or not len(scores):
        return scores
    scores = np.asarray(scores, np.float64)
    return np.prod([_moving_average(scores, *span) ** (1 / len(spans)) for span in spans], axis=0)
