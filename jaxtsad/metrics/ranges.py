"""Range AUC and the volume under its surface (Paparrizos et al., VLDB 2022).

Rows in a buffer around an event count as partly anomalous. Range AUC follows the `vus` package and VUS
follows TSB-AD, so that figures compare with published ones. Each row is placed once at the first threshold
that flags it, which makes every curve a cumulative histogram.
"""

import numpy as np

from jaxtsad.events.runs import find_runs, reduce_runs

THRESHOLDS = 250
NAMES = ("vus_roc", "vus_pr", "range_auc_roc", "range_auc_pr")


def range_metrics(labels: np.ndarray, scores: np.ndarray, window: int) -> dict[str, float]:
    """Range AUC with a buffer of `window` rows, half on each side, and VUS over buffers from 0 to that."""
    if labels.all() or not labels.any():
        return dict(zip(NAMES, (0.5, float(labels.any())) * 2, strict=True))
    curves = _Curves(labels, scores, window)
    volumes = np.mean([curves.volume_slice(buffer) for buffer in range(window + 1)], axis=0)
    return dict(zip(NAMES, map(float, (*volumes, *curves.range_auc(window))), strict=True))


class _Curves:
    """Counts at each of the thresholds, which are evenly spaced in rank from the highest score down."""

    def __init__(self, labels: np.ndarray, scores: np.ndarray, window: int) -> None:
        self.rows, self.anomalies = len(labels), labels.sum()
        self.starts, self.stops = find_runs(labels)
        negated = np.sort(-scores)[np.linspace(0, self.rows - 1, THRESHOLDS).astype(int)]
        self.steps = negated.searchsorted(-scores).astype(np.uint8)
        self.flagged, self.hits = _reached(self.steps), _reached(self.steps[labels])

        normal = np.flatnonzero(~labels)
        following = self.starts.searchsorted(normal)
        lasts = np.concatenate([[-np.inf, -np.inf], self.stops - 1])
        firsts = np.concatenate([self.starts, [np.inf, np.inf]])
        edges = [lasts[following], lasts[following + 1], firsts[following], firsts[following + 1]]
        nearest, second = np.sort(np.abs(np.array(edges) - normal), axis=0)[:2]
        near = nearest <= window // 2
        self.nearest, self.second, self.near_steps = nearest[near], second[near], self.steps[normal[near]]

    def volume_slice(self, buffer: int) -> tuple[float, float]:
        """The ROC and PR areas at one buffer, where buffer rows count only once they are flagged."""
        credit = self._credit(buffer)
        roc, recall, precision = self._curve(credit, credit, self._events_found(buffer // 2, min_gap=0))
        return roc, float(np.diff(recall) @ precision[1:])

    def range_auc(self, buffer: int) -> tuple[float, float]:
        """The ROC and PR areas at one buffer, where all buffer rows count."""
        credit = self._credit(buffer)
        roc, recall, precision = self._curve(credit, credit[-1], self._events_found(buffer // 2, min_gap=1))
        return roc, float(np.trapezoid(precision, recall))

    def _credit(self, buffer: int) -> np.ndarray:
        """The summed labels of flagged buffer rows. Two events' labels on one row always reach the cap, 1."""
        inside = self.nearest <= buffer // 2
        weights = np.where(self.second[inside] <= buffer // 2, 1, np.sqrt(1 - self.nearest[inside] / buffer))
        return _reached(self.near_steps[inside], weights)

    def _events_found(self, reach: int, min_gap: int) -> np.ndarray:
        """The share of widened events with a flag. Those less than `min_gap` rows apart are one."""
        starts, stops = np.maximum(self.starts - reach, 0), self.stops + reach
        apart = starts[1:] - stops[:-1] >= min_gap
        first = reduce_runs(np.minimum, self.steps, starts[np.r_[True, apart]], stops[np.r_[apart, True]])
        return _reached(first) / len(first)

    def _curve(
        self, credit: np.ndarray, buffered: np.ndarray, found: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The ROC area, and recall and precision starting from no flags."""
        hits, positives = self.hits + credit, self.anomalies + buffered / 2
        recall = np.concatenate([[0], np.minimum(hits / positives, 1) * found])
        fallout = np.concatenate([[0], (self.flagged - hits) / (self.rows - positives), [1]])
        roc = float(np.trapezoid(np.append(recall, 1), fallout))
        return roc, recall, np.concatenate([[1], hits / self.flagged])


def _reached(steps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(steps, weights, THRESHOLDS).cumsum()
