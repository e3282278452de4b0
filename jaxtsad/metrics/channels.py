"""How well channel scores point at the channels behind an anomaly."""

import numpy as np
from numpy.typing import ArrayLike

from jaxtsad.errors import InputError
from jaxtsad.metrics.pointwise import ratio


def channel_hit_rate(channel_scores: ArrayLike, causes: ArrayLike, percent: float = 100) -> float:
    """HitRate@P% (Su et al., KDD 2019), as a mean over the rows that have causes.

    A row with n causes earns the share of them among its `n * percent / 100` highest channels. Channels that
    tie for the last places share them, so the order of the columns does not matter.

    Args:
        channel_scores: (rows, channels) larger is more to blame.
        causes: (rows, channels) true for the channels behind each row's anomaly.
        percent: 100 or more.

    Examples:
        >>> jaxtsad.metrics.channel_hit_rate([[5, 1, 3]], [[True, True, False]])
        0.5
    """
    scores, causes = np.asarray(channel_scores, np.float64), np.asarray(causes, bool)
    if scores.ndim != 2 or scores.shape != causes.shape:
        raise InputError(
            f"channel scores and causes need the same (rows, channels), not {scores.shape} and {causes.shape}"
        )
    if not np.isfinite(scores).all():
        raise InputError("channel scores must be finite")
    if not percent >= 100:
        raise InputError(f"percent must be at least 100, not {percent}")
    explained = causes.any(1)
    scores, causes = scores[explained], causes[explained]
    counts = causes.sum(1, keepdims=True)
    places = np.minimum(counts * percent / 100, scores.shape[1]).astype(int)
    last = np.take_along_axis(np.sort(scores), scores.shape[1] - places, axis=1)
    above, tied = scores > last, scores == last
    chosen = above + tied * (places - above.sum(1, keepdims=True)) / tied.sum(1, keepdims=True)
    return float(ratio(np.sum(chosen * causes / counts), len(scores)))
