"""Every metric of one scored series."""

import numbers

from numpy.typing import ArrayLike

from jaxtsad.errors import InputError
from jaxtsad.metrics.adjusted import adjusted_f1, f1k_auc, random_adjusted_f1, rock_auc
from jaxtsad.metrics.affiliation import affiliation_metrics
from jaxtsad.metrics.events import detection_metrics, event_auc_roc
from jaxtsad.metrics.inputs import as_marks, as_numbers
from jaxtsad.metrics.pointwise import auc_pr, auc_roc, flag_metrics
from jaxtsad.metrics.ranges import range_metrics

TITLES = {
    "vus_pr": "VUS-PR",
    "vus_roc": "VUS-ROC",
    "auc_pr": "AUC-PR",
    "auc_roc": "AUC-ROC",
    "range_auc_pr": "Range AUC-PR",
    "range_auc_roc": "Range AUC-ROC",
    "event_auc_roc": "Event-level AUC-ROC",
    "rock_auc": "ROC_K-AUC",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "false_alarm_rate": "Normal rows flagged",
    "event_recall": "Events found",
    "detection_delay": "Detection delay (rows)",
    "affiliation_precision": "Affiliation precision",
    "affiliation_recall": "Affiliation recall",
    "affiliation_f1": "Affiliation F1",
    "f1k_auc": "F1_K-AUC",
    "pa_f1": "Point-adjusted F1",
    "pa_f1_random": "Point-adjusted F1 of random scores",
}


def evaluate(
    labels: ArrayLike, scores: ArrayLike, flags: ArrayLike | None = None, window: int = 100
) -> dict[str, float]:
    """Measures scores and flags against labels. Every value is finite, even with no events or no flags.

    A ratio with nothing to divide by is 0, so no flags give a precision of 0. With no events, the ROC areas
    are 0.5 and the PR areas 0. With no normal rows, they are 0.5 and 1.

    Args:
        labels: (rows,) 1 for an anomalous row, else 0.
        scores: (rows,) larger is more anomalous.
        flags: (rows,) 0 or 1. Without them, only the metrics that need no threshold are returned.
        window: the buffer of VUS and range AUC, in rows.

    Returns:
        The metrics that `TITLES` names, in its order.

    Examples:
        >>> jaxtsad.metrics.evaluate([0, 0, 1, 1], [0.1, 0.6, 0.4, 0.9])["auc_roc"]
        0.75
    """
    if not isinstance(window, numbers.Integral) or window < 0:
        raise InputError(f"window must be a whole number of rows, 0 or more, not {window!r}")
    labels = as_marks("labels", labels)
    scores = as_numbers("scores", scores, len(labels))
    metrics = {
        **range_metrics(labels, scores, window),
        "auc_pr": auc_pr(scores[labels], scores[~labels]),
        "auc_roc": auc_roc(scores[labels], scores[~labels]),
        "event_auc_roc": event_auc_roc(labels, scores),
        "rock_auc": rock_auc(labels, scores),
    }
    if flags is not None:
        flags = as_marks("flags", flags, len(labels))
        metrics |= {
            **flag_metrics(labels, flags),
            **detection_metrics(labels, flags),
            **affiliation_metrics(labels, flags),
            "f1k_auc": f1k_auc(labels, flags),
            "pa_f1": adjusted_f1(labels, flags),
            "pa_f1_random": random_adjusted_f1(labels, flags),
        }
    return {name: metrics[name] for name in TITLES if name in metrics}
