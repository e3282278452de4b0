"""Further ways to a figure: the papers' own, and two for events.

The papers', but for SKAB's, use labels or test scores that a deployment lacks.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.accuracy.events import delay_figures, event_figures
from jaxtsad import Detector, Result
from jaxtsad.api.batch import through_windows
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.io.datasets import Case
from jaxtsad.methods.imdiffusion.voting import voter_errors, voter_thresholds
from jaxtsad.metrics import adjusted_f1, f1k_auc
from jaxtsad.metrics.adjusted import rock_auc
from jaxtsad.metrics.affiliation import affiliation_metrics
from jaxtsad.metrics.events import detection_metrics
from jaxtsad.scoring.thresholds import spot

Figures = dict[str, float]


class Protocol(NamedTuple):
    """`measure(detector, its result on the test rows, case, seed)`, and what that does."""

    measure: Callable[[Any, Result, Case, int], Figures]
    description: str


def _noise(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng([seed, *shape]).random(shape)


def _beside(ours: Figures, chance: Figures, *names: str) -> Figures:
    return ours | {f"{name}_random": chance[name] for name in names}


def _d3r(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    def measure(calibration: np.ndarray, scores: np.ndarray) -> Figures:
        def at(q: float) -> Figures:
            state = spot.start_stream(calibration, q, level=0.98)
            flags = scores > spot.advance_stream(state, scores, q, drop_alarms=True)[1].mean()
            return {"q": q, **affiliation_metrics(case.labels, flags)}

        return max(map(at, (0.001, 0.005, 0.01, 0.05)), key=lambda figures: figures["affiliation_f1"])

    calibration = detector.calibration_scores.astype(float)
    chance = measure(_noise(seed, len(calibration)), _noise(seed + 1, len(result)))
    return _beside(measure(calibration, result.scores), chance, "affiliation_f1")


def _best_vote(labels: np.ndarray, errors: np.ndarray, squared: np.ndarray) -> Figures:
    """The best share and vote count for (rows, voters) errors."""

    def tries() -> Iterator[tuple[float, float, int, np.ndarray]]:
        for share in np.arange(0.0005, 0.04, 0.001):
            counts = (errors > voter_thresholds(errors, squared, share)).sum(1)
            for votes in range(1, len(squared) + 1):
                yield adjusted_f1(labels, counts >= votes), share, votes, counts >= votes

    f1, share, votes, flags = max(tries(), key=lambda tried: tried[0])
    delay = detection_metrics(labels, flags)["detection_delay"]
    return {"share": share, "votes": votes, "pa_f1": f1, "detection_delay": delay}


def _imdiffusion(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    errors, squared = result.scores[:, None], np.ones(1)
    if isinstance(detector, Detector) and len(detector.model.calibration.readout.get("thresholds", ())) > 1:
        residuals = through_windows(detector.model, case.test, None)[1]
        errors, squared = voter_errors(detector.config, residuals, detector.model.calibration.readout)
    chance = _best_vote(case.labels, _noise(seed, len(result), 1), np.ones(1))
    return _beside(_best_vote(case.labels, errors, squared), chance, "pa_f1", "detection_delay")


def _prediction_error(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    if not isinstance(detector, Detector):
        raise InputError("the prediction_error protocol needs a method, and a baseline predicts nothing")
    errors = np.abs(through_windows(detector.model, case.test, None)[1][..., 0]).mean(1)
    normal, anomalous = (float(errors[case.labels == label].mean()) for label in (0, 1))
    figures = {"normal_error": normal, "anomalous_error": anomalous, "error_gap": anomalous - normal}
    return {"error": float(errors.mean())} | figures


def _top_share(labels: np.ndarray, scores: np.ndarray, share: float) -> float:
    return adjusted_f1(labels, scores > np.quantile(scores, 1 - share))


def _best_of(draws: int, detector: Any, result: Result, case: Case, seed: int) -> Figures:
    share, models = detector.config.threshold.q, range(1, draws if isinstance(detector, Detector) else 1)
    ours = [_top_share(case.labels, result.scores, share)]
    for draw in models:
        reseeded = Detector(detector.model._replace(seed=(seed + 1000 * draw) % 2**32))
        ours.append(_top_share(case.labels, reseeded.score(case.test).scores, share))
    chance = max(_top_share(case.labels, scores, share) for scores in _noise(seed, draws, len(result)))
    return {"pa_f1": max(ours), "pa_f1_mean_draw": float(np.mean(ours)), "pa_f1_random": chance}


def _point_adjusted(detector: Any, result: Result, case: Case, seed: int) -> Figures:
    def measure(scores: np.ndarray) -> Figures:
        labelled = case.labels.mean()
        tried = {share: _top_share(case.labels, scores, share) for share in (labelled, 0.005, 0.01, 0.02)}
        share = max(tried, key=tried.__getitem__)
        return {"share": share, "pa_f1": tried[share], "pa_f1_at_labelled_share": tried[labelled]}

    return _beside(measure(result.scores), measure(_noise(seed, len(result))), "pa_f1")


def _best_level(labels: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    return max((f1k_auc(labels, scores > level), level) for level in np.arange(50) / 50 * scores.max())


def best_threshold(detector: Any, validation: Series) -> tuple[float, float]:
    """The highest F1_K-AUC over 50 evenly spaced thresholds on labelled rows, and that threshold."""
    return _best_level(validation.labels, detector.score(validation).scores)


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
    by_chance = _best_level(case.validation.labels, _noise(seed, len(case.validation)))[1]
    return {
        "f1k_auc": f1k_auc(case.labels, result.scores > threshold),
        "f1k_auc_random": f1k_auc(case.labels, _noise(seed + 1, len(result)) > by_chance),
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
    "imdiffusion": Protocol(
        _imdiffusion, "point-adjusted F1; the flagged share and the vote count picked on test labels"
    ),
    "prediction_error": Protocol(_prediction_error, "the mean absolute error of normal and anomalous rows"),
    "top_share": Protocol(
        functools.partial(_best_of, 1), "point-adjusted F1 of the top threshold.q of the test scores"
    ),
    "ddmt": Protocol(functools.partial(_best_of, 100), "top_share; the best of 100 draws on test labels"),
    "deanomaly": Protocol(functools.partial(_best_of, 10), "top_share; the best of 10 draws on test labels"),
    "point_adjusted": Protocol(_point_adjusted, "point-adjusted F1; the flagged share picked on test labels"),
    PICKS_EPOCH: Protocol(
        _validation_threshold, "epoch and threshold picked on the labelled validation split"
    ),
    "validation_threshold": Protocol(
        _validation_threshold, "threshold picked on the labelled validation split"
    ),
    "skab": Protocol(_counts, "the detector's own flags, with the counts pooled over the files"),
    "events": Protocol(event_figures, "the detector's own events against the labelled stretches"),
    "delay": Protocol(
        delay_figures, "the rows from a labelled stretch's start until a stream opens an event"
    ),
}
