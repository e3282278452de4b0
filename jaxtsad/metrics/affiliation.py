"""Affiliation precision and recall (Huet et al., KDD 2022).

Row i covers the time from i to i + 1, and every instant belongs to the zone of its nearest event. A distance
is judged by the chance that a random instant of the zone would be further away. That chance is linear between
quarter rows, so its mean over their midpoints is the paper's integral exactly.
"""

import numpy as np

from jaxtsad.events.runs import find_runs
from jaxtsad.metrics.pointwise import ratio

QUARTERS = (np.arange(4) + 0.5) / 4


def affiliation_metrics(labels: np.ndarray, flags: np.ndarray) -> dict[str, float]:
    """Precision, recall and their harmonic mean; all 0 without events or without flags."""
    precision, recall = _precision_and_recall(labels, flags) if labels.any() and flags.any() else (0.0, 0.0)
    return {
        "affiliation_precision": precision,
        "affiliation_recall": recall,
        "affiliation_f1": float(ratio(2 * precision * recall, precision + recall)),
    }


def _precision_and_recall(labels: np.ndarray, flags: np.ndarray) -> tuple[float, float]:
    starts, stops = find_runs(labels)
    borders = np.concatenate([[0], (stops[:-1] + starts[1:]) / 2, [len(labels)]])

    def instants(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times = (np.flatnonzero(marks)[:, None] + QUARTERS).ravel()
        return times, borders.searchsorted(times) - 1

    def share_outside(zones: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        left, right = borders[zones], borders[zones + 1]
        return (np.maximum(low - left, 0) + np.maximum(right - high, 0)) / (right - left)

    alarms, alarm_zones = instants(flags)
    start, stop = starts[alarm_zones], stops[alarm_zones]
    distance = np.maximum(start - alarms, alarms - stop)
    precisions = np.where(distance < 0, 1, share_outside(alarm_zones, start - distance, stop + distance))

    truths, zones = instants(labels)
    neighbours = np.clip(alarms.searchsorted(truths) - np.array([[1], [0]]), 0, len(alarms) - 1)
    gaps = np.where(alarm_zones[neighbours] == zones, np.abs(alarms[neighbours] - truths), np.inf)
    distance = np.maximum(gaps.min(0) - QUARTERS[0], 0)  # To the edge of the nearest flagged quarter.
    recalls = share_outside(zones, truths - distance, truths + distance)
    return _mean_of_zones(precisions, alarm_zones), _mean_of_zones(recalls, zones)


def _mean_of_zones(values: np.ndarray, zones: np.ndarray) -> float:
    """The mean of each zone's mean, over the zones that have values."""
    counts = np.bincount(zones)
    return float(np.mean(np.bincount(zones, values)[counts > 0] / counts[counts > 0]))
