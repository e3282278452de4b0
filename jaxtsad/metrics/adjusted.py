"""Point adjustment: an event with more than K% of its rows flagged counts as wholly flagged.

PA%K is from Kim et al. (AAAI 2022), and ROC_K-AUC from Pintilie et al. (2023).
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxtsad.errors import InputError
from jaxtsad.events.runs import find_runs, reduce_runs
from jaxtsad.metrics.inputs import as_marks
from jaxtsad.metrics.pointwise import f1_of_counts, share_beaten

EVERY_K = np.arange(101)


def adjusted_f1(labels: ArrayLike, flags: ArrayLike, k: float = 0) -> float:
    """F1 under PA%K, in which an event counts as wholly flagged when more than K% of its rows are.

    Args:
        labels: (rows,) 1 for an anomalous row, else 0.
        flags: (rows,) 0 or 1.
        k: 0 gives point-adjusted F1, and 100 gives plain F1.

    Examples:
        >>> jaxtsad.metrics.adjusted_f1([0, 1, 1, 1], [0, 0, 1, 0])
        1.0
    """
    if not 0 <= k <= 100:
        raise InputError(f"k is a percentage from 0 to 100, not {k}")
    return float(_f1_by_k(labels, flags, np.array([k]))[0])


def f1k_auc(labels: ArrayLike, flags: ArrayLike) -> float:
    """The area under `adjusted_f1` as K goes from 0 to 100%.

    Args:
        labels: (rows,) 1 for an anomalous row, else 0.
        flags: (rows,) 0 or 1.

    Examples:
        >>> round(jaxtsad.metrics.f1k_auc([0, 1, 1, 1], [0, 0, 1, 0]), 2)
        0.67
    """
    return float(np.trapezoid(_f1_by_k(labels, flags, EVERY_K), EVERY_K / 100))


def _f1_by_k(labels: ArrayLike, flags: ArrayLike, percentages: np.ndarray) -> np.ndarray:
    labels = as_marks("labels", labels)
    flags = as_marks("flags", flags, len(labels))
    starts, stops = find_runs(labels)
    lengths, flagged = stops - starts, reduce_runs(np.add, flags, starts, stops)
    hits = np.where(flagged > percentages[:, None] / 100 * lengths, lengths, flagged).sum(1)
    return f1_of_counts(hits, np.sum(flags & ~labels), labels.sum())


def random_adjusted_f1(labels: np.ndarray, flags: np.ndarray) -> float:
    """Point-adjusted F1 of the counts expected when random scores flag the same share of rows."""
    starts, stops = find_runs(labels)
    lengths, share = stops - starts, flags.mean()
    hits = np.sum(lengths * (1 - (1 - share) ** lengths))
    return float(f1_of_counts(hits, share * np.sum(~labels), labels.sum()))


def rock_auc(labels: np.ndarray, scores: np.ndarray) -> float:
    """The mean over K of the area under the adjusted ROC curve, with every score as a threshold.

    Adjustment lifts an event's rows to the score of the row whose flag takes it past K%.
    """
    starts, stops = find_runs(labels)
    if not len(starts):
        return 0.5
    lengths = stops - starts
    beaten = share_beaten(scores[labels], scores[~labels])
    beaten = beaten[np.lexsort((-beaten, np.repeat(starts, lengths)))]
    running = np.concatenate([[0], beaten.cumsum()])
    first = lengths.cumsum() - lengths
    unlifted = np.minimum((EVERY_K[:, None] / 100 * lengths).astype(int), lengths - 1)
    areas = running[first + unlifted] - running[first] + (lengths - unlifted) * beaten[first + unlifted]
    return float(areas.sum(1).mean() / len(beaten))
