"""Metrics that count each row alone."""

import numpy as np
from numpy.typing import ArrayLike


def ratio(part: ArrayLike, whole: ArrayLike) -> np.ndarray:
    """`part / whole`, and 0 where there is no whole."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole != 0)


def f1_of_counts(hits: ArrayLike, false_alarms: ArrayLike, anomalies: ArrayLike) -> np.ndarray:
    return ratio(np.multiply(2, hits), np.add(hits, false_alarms) + anomalies)


def flag_metrics(labels: np.ndarray, flags: np.ndarray) -> dict[str, float]:
    """Precision, recall, F1 and the share of normal rows flagged."""
    hits, false_alarms, anomalies = np.sum(labels & flags), np.sum(~labels & flags), labels.sum()
    return {
        "precision": float(ratio(hits, hits + false_alarms)),
        "recall": float(ratio(hits, anomalies)),
        "f1": float(f1_of_counts(hits, false_alarms, anomalies)),
        "false_alarm_rate": float(ratio(false_alarms, len(labels) - anomalies)),
    }


def share_beaten(scores: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """For each score, the share of `normal` scores below it. A tie counts half, as does having none."""
    if not len(normal):
        return np.full(len(scores), 0.5)
    normal = np.sort(normal)
    return (normal.searchsorted(scores, "left") + normal.searchsorted(scores, "right")) / (2 * len(normal))


def auc_roc(anomalous: np.ndarray, normal: np.ndarray) -> float:
    """The area under the ROC curve: the chance that an anomalous score beats a normal one."""
    return float(share_beaten(anomalous, normal).mean()) if len(anomalous) else 0.5


def auc_pr(anomalous: np.ndarray, normal: np.ndarray) -> float:
    """Average precision: the mean precision with each anomalous score as the threshold."""
    anomalous = np.sort(anomalous)
    hits = len(anomalous) - anomalous.searchsorted(anomalous)
    false_alarms = len(normal) - np.sort(normal).searchsorted(anomalous)
    return float(ratio(np.sum(hits / (hits + false_alarms)), len(anomalous)))
