"""Metrics that count each labelled event once, however long it is."""

import numpy as np

from jaxtsad.events.runs import find_runs, reduce_runs
from jaxtsad.metrics.pointwise import auc_roc, ratio


def event_auc_roc(labels: np.ndarray, scores: np.ndarray) -> float:
    """AUC-ROC with each event as one row that has its highest score (D3R, appendix D)."""
    return auc_roc(reduce_runs(np.maximum, scores, *find_runs(labels)), scores[~labels])


def detection_metrics(labels: np.ndarray, flags: np.ndarray) -> dict[str, float]:
    """The share of events with a flag, and the mean rows to their first (ImDiffusion, equation 13).

    A missed event is as late as it is long.
    """
    starts, stops = find_runs(labels)
    flagged = np.append(np.flatnonzero(flags), len(flags))
    noticed = np.minimum(flagged[flagged.searchsorted(starts)], stops)
    return {
        "event_recall": float(ratio(np.sum(noticed < stops), len(starts))),
        "detection_delay": float(ratio(np.sum(noticed - starts), len(starts))),
    }
