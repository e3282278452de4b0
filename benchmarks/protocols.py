"""The papers' own ways to a figure. All but SKAB's use labels or test scores that a deployment lacks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtsad import Detector, Result
from jaxtsad.data.datasets import Case
from jaxtsad.data.series import Series
from jaxtsad.metrics import adjusted_f1, f1k_auc
from jaxtsad.metrics.adjusted import rock_auc
from jaxtsad.metrics.affiliation import affiliation_metrics
from jaxtsad.scoring import spot

Figures = dict[str, float]


class Protocol(NamedTuple):
    """`measure(detector, its result on the test rows, case, seed)`, and what that does."""

    measure: Callable[[Any, Result, Case, int], Figures]
    description: str


def _beside_random(measure: Callable[[np.ndarray], Figures], result: Result, seed: int) -> Figures:
    noise = np.random.default_rng(seed).random(len(result))
    return measure(result.scores) | {"pa_f1_random": measure(noise)["pa_f1"]}


def _d3r(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    def at(q: float) -> Figures:
        state = spot.start_stream(detector.calibration_scores.astype(float), q, level=0.98)
        flags = result.scores > spot.advance_stream(state, result.scores, q, drop_alarms=True)[1].mean()
        return {"q": q, **affiliation_metrics(case.labels, flags)}

    return max(map(at, (0.001, 0.005, 0.01, 0.05)), key=lambda figures: figures["affiliation_f1"])


def _top_share(labels: np.ndarray, scores: np.ndarray, share: float) -> Figures:
    return {"share": share, "pa_f1": adjusted_f1(labels, scores > np.quantile(scores, 1 - share))}


def _imdiffusion(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    return _beside_random(lambda scores: _top_share(case.labels, scores, 0.02), result, seed)


def _point_adjusted(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    def measure(scores: np.ndarray) -> Figures:
        tried = [_top_share(case.labels, scores, share) for share in (case.labels.mean(), 0.005, 0.01, 0.02)]
        best = max(tried, key=lambda figures: figures["pa_f1"])
        return best | {"pa_f1_at_labelled_share": tried[0]["pa_f1"]}

    return _beside_random(measure, result, seed)


def best_threshold(detector: Any, validation: Series) -> tuple[float, float]:
    """The highest F1_K-AUC over 50 evenly spaced thresholds on labelled rows, and that threshold."""
    scores = detector.score(validation).scores
    return max(
        (f1k_auc(validation.labels, scores > level), level) for level in np.arange(50) / 50 * scores.max()
    )


def best_epoch(
    detector: Detector, epochs: Sequence[tuple[int, Any]], validation: Series
) -> tuple[int, Detector]:
    """The step and the detector, of those that `fit`'s callback saw, that do best on labelled rows."""

    def with_weights(params: Any) -> Detector:
        if jax.tree.leaves(detector.model.calibration.readout):
            return detector.with_params(params)
        return Detector(detector.model._replace(params=jax.device_put(params)))  # Its threshold goes unused.

    step, params = max(epochs, key=lambda epoch: best_threshold(with_weights(epoch[1]), validation)[0])
    is_final = step == epochs[-1][0] and not detector.config.train.patience
    return step, detector if is_final else detector.with_params(params)


def _validation_threshold(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    assert case.validation is not None
    reached, threshold = best_threshold(detector, case.validation)
    return {
        "f1k_auc": f1k_auc(case.labels, result.scores > threshold),
        "rock_auc": rock_auc(case.labels, result.scores),
        "validation_f1k_auc": reached,
    }


def _counts(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    counts = np.bincount(2 * case.labels + result.flags, minlength=4).tolist()
    return dict(zip(("true_normal", "false_alarms", "missed", "found"), counts, strict=True))


def pool_counts(counts: dict[str, float]) -> Figures:
    """SKAB's figures from its protocol's counts, summed or averaged over the files."""
    found, false_alarms = counts["found"], counts["false_alarms"]
    return {
        "f1": 2 * found / max(2 * found + false_alarms + counts["missed"], 1e-9),
        "false_alarm_rate": false_alarms / max(false_alarms + counts["true_normal"], 1e-9),
    }


PICKS_EPOCH = "diffusion_ae"
NEED_VALIDATION = (PICKS_EPOCH, "validation_threshold")
PROTOCOLS = {
    "d3r": Protocol(
        _d3r, "the mean of streaming SPOT's thresholds over the test rows; q picked on test labels"
    ),
    "imdiffusion": Protocol(_imdiffusion, "point-adjusted F1 of the top 2% of the test scores"),
    "point_adjusted": Protocol(
        _point_adjusted, "DDMT's and DeAnomaly's point-adjusted F1; the flagged share picked on test labels"
    ),
    PICKS_EPOCH: Protocol(
        _validation_threshold, "epoch and threshold picked on the labelled validation split"
    ),
    "validation_threshold": Protocol(
        _validation_threshold, "threshold picked on the labelled validation split"
    ),
    "skab": Protocol(_counts, "the detector's own flags, with the counts pooled over the files"),
}
