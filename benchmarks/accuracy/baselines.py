"""Simple detectors, with the smoothing and thresholds that the methods have."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from benchmarks.accuracy.folders import tsb_buffer
from jaxtsad.api.result import Result
from jaxtsad.config.checking import coerce, flatten
from jaxtsad.config.defaults import BASE_RULES, base_config
from jaxtsad.config.rules import at_least
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, unknown
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.stages.smoothing import Smoothing
from jaxtsad.scoring.thresholds import on_host, start_threshold, threshold_stage

_LAGS = 8
_AVERAGED_ROWS = 31
_EXPLAINED_VARIANCE = 0.9
_RIDGE = 10.0
_VARIANCE_FLOOR = 0.01
_LEAST_PROFILED_ROWS = 1250
_MOST_PROFILED_CELLS = 50_000  # Of training. A join takes time in proportion to them.

# Standardised (rows, channels) values to channel scores, whose mean is the row's score.
Scorer = Callable[[np.ndarray], np.ndarray]


def _random(train: np.ndarray, seed: int) -> Scorer:
    return lambda values: np.random.default_rng([seed, len(values)]).random(values.shape)


def _isolation_forest(train: np.ndarray, seed: int) -> Scorer:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(random_state=seed).fit(train)
    return lambda values: np.broadcast_to(-forest.score_samples(values)[:, None], values.shape)


def _zscore(train: np.ndarray, seed: int) -> Scorer:
    return np.square


def _pca(train: np.ndarray, seed: int) -> Scorer:
    variances, axes = np.linalg.eigh(train.T @ train)
    rest = axes[:, np.cumsum(variances) <= (1 - _EXPLAINED_VARIANCE) * variances.sum()]
    return lambda values: (values @ rest @ rest.T) ** 2


def _mahalanobis(train: np.ndarray, seed: int) -> Scorer:
    variances, axes = np.linalg.eigh(train.T @ train / len(train))
    whitening = axes / np.sqrt(variances + _VARIANCE_FLOOR) @ axes.T  # Symmetric, so channels stay apart.
    return lambda values: (values @ whitening) ** 2


def _ar(train: np.ndarray, seed: int) -> Scorer:
    """Ridge regression on the last rows, scored by the Mahalanobis distance of its error."""

    def past(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, ((_LAGS, 0), (0, 0)), "edge")
        return np.hstack([padded[lag : lag + len(values)] for lag in range(_LAGS)])

    inputs = past(train)
    weights = np.linalg.solve(inputs.T @ inputs + _RIDGE * np.eye(inputs.shape[1]), inputs.T @ train)
    distance = _mahalanobis(train - inputs @ weights, seed)
    return lambda values: distance(values - past(values) @ weights)


def _ar_mahalanobis(train: np.ndarray, seed: int) -> Scorer:
    ar, mahalanobis = _ar(train, seed), _mahalanobis(train, seed)
    return lambda values: ar(values) + mahalanobis(values) / 3


def _moving_average(train: np.ndarray, seed: int) -> Scorer:
    """The squared distance from a centred moving average, over each channel's usual one."""

    def errors(values: np.ndarray) -> np.ndarray:
        return (values - ndimage.uniform_filter1d(values, _AVERAGED_ROWS, axis=0)) ** 2

    usual = errors(train).mean(0)
    return lambda values: errors(values) / (usual + _VARIANCE_FLOOR)


def _by_window(train: np.ndarray, fit: Callable[[np.ndarray, int], Scorer]) -> Scorer:
    """Each channel that varies on its own, in windows of its period. A window scores its middle row."""
    scorers = {}
    for channel in np.flatnonzero(np.ptp(train, axis=0)):
        window = max(min(tsb_buffer(train[:, channel]), len(train) // 4), 3)
        scorers[channel] = window, fit(train[:, channel], window)

    def score(values: np.ndarray) -> np.ndarray:
        scores = np.zeros(values.shape)
        for channel, (window, scorer) in scorers.items():
            scores[:, channel] = np.pad(scorer(values[:, channel]), (window // 2, (window - 1) // 2), "edge")
        return scores

    return score


def _sub_pca(train: np.ndarray, seed: int) -> Scorer:
    """The squared Mahalanobis distance of a window: its principal components, each over its variance."""

    def fit(column: np.ndarray, window: int) -> Scorer:
        distance = _mahalanobis(np.array(sliding_window_view(column, window)), seed)
        return lambda values: distance(np.array(sliding_window_view(values, window))).mean(-1)

    return _by_window(train, fit)


def _matrix_profile(train: np.ndarray, seed: int) -> Scorer:
    """STUMPY's distance to the nearest of the latest training windows, outside a window's own stretch."""
    import stumpy

    varying = int(np.count_nonzero(np.ptp(train, axis=0)))
    rows = max(_MOST_PROFILED_CELLS // max(varying, 1), _LEAST_PROFILED_ROWS)

    def fit(column: np.ndarray, window: int) -> Scorer:
        latest = np.array(column[-rows:])

        def join(values: np.ndarray) -> np.ndarray:
            if len(values) < window:
                return np.zeros(0)
            return stumpy.stump(np.array(values), window, latest, ignore_trivial=False).P_

        @functools.cache
        def of_training() -> np.ndarray:
            earlier = join(column[: len(column) - len(latest) + window - 1])
            return np.concatenate([earlier, stumpy.stump(latest, window).P_])

        def score(values: np.ndarray) -> np.ndarray:
            if not np.array_equal(values[: len(column)], column):
                return join(values) ** 2 / window
            return np.concatenate([of_training(), join(values[len(column) - window + 1 :])]) ** 2 / window

        return score

    return _by_window(train, fit)


BASELINES = {
    "random": _random,
    "isolation_forest": _isolation_forest,
    "zscore": _zscore,
    "pca": _pca,
    "mahalanobis": _mahalanobis,
    "ar": _ar,
    "ar_mahalanobis": _ar_mahalanobis,
    "moving_average": _moving_average,
    "sub_pca": _sub_pca,
    "matrix_profile": _matrix_profile,
}


def baseline_config(overrides: Mapping[str, Any]) -> ConfigDict:
    """The smoothing and threshold settings, with new values by dotted key."""
    base = base_config()
    config = ConfigDict(
        {"score": {key: base.score[key] for key in ("smoothing", "lookahead")}, "threshold": base.threshold}
    )
    del config.threshold["source"]  # A baseline is fitted on every training row, and calibrated on them.
    defaults, rules = flatten(config), BASE_RULES | {"score.smoothing": at_least(1)}
    for key, given in overrides.items():
        if key not in defaults:
            raise unknown("baseline setting", key, defaults)
        value = coerce(key, given, defaults[key])
        if key in rules and not all(rules[key].allows(item) for item in np.ravel(value).tolist()):
            raise InputError(f"{key} must be {rules[key].wanted}, not {given!r}")
        config.update_from_flattened_dict({key: value})
    return config


def _smoothed(config: ConfigDict, scores: np.ndarray, **later_stages: Any) -> dict[str, np.ndarray]:
    driver = Driver([{"smoothing": Smoothing.of(config.score, 1), **later_stages}], device_mesh(), 4096)
    return driver.run_series(scores.clip(max=1e30).astype(np.float32)[:, None])


@dataclasses.dataclass(frozen=True)
class Baseline:
    """A fitted baseline, with the part of `Detector`'s interface that the benchmark uses."""

    config: ConfigDict
    scorer: Scorer
    training_scores: np.ndarray

    @functools.cached_property
    def calibration_scores(self) -> np.ndarray:
        return _smoothed(self.config, self.training_scores)["scores"]

    def with_settings(self, overrides: Mapping[str, Any]) -> "Baseline":
        return dataclasses.replace(self, config=baseline_config(flatten(self.config) | dict(overrides)))

    def score(self, series: Series, first_row: int | None = None) -> Result:
        return result_from(self, self.scorer(series.values), series)


def fit_baseline(name: str, train: Series, config: ConfigDict, seed: int = 0) -> Baseline:
    """Standardises on `train`, where a constant channel keeps its units, and fits."""
    frame = pd.DataFrame(train.values, dtype=float).replace([np.inf, -np.inf], np.nan)
    mean, deviation = frame.mean(), frame.std(ddof=0).where(frame.max() > frame.min(), 1)

    def standardise(values: np.ndarray) -> np.ndarray:
        scaled = (pd.DataFrame(values, dtype=float) - mean) / deviation
        return scaled.where(np.isfinite(scaled)).ffill().fillna(0).to_numpy()

    standard = standardise(train.values)
    scorer = BASELINES[name](standard, seed)
    return Baseline(config, lambda values: scorer(standardise(values)), scorer(standard).mean(-1))


def result_from(detector: Any, channel_scores: np.ndarray, series: Series) -> Result:
    """Smooths and thresholds channel scores under a detector's or a baseline's settings."""
    config = detector.config
    start = start_threshold(config.threshold, detector.calibration_scores)
    rows = _smoothed(config, channel_scores.mean(-1), threshold=threshold_stage(config.threshold, start))
    return Result(rows["scores"], channel_scores, on_host(config.threshold, start, rows)[1], series)
