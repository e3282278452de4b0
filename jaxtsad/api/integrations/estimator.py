"""A detector with the interface of scikit-learn and PyOD. It needs neither."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from jaxtsad.api.detector import Detector
from jaxtsad.api.fitting import fit
from jaxtsad.api.result import Result
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, unknown
from jaxtsad.io import read_for_model, read_series
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import DEFAULT_METHOD
from jaxtsad.storage.packing import checksum


@dataclasses.dataclass(eq=False)
class Estimator:
    """A detector for scikit-learn and PyOD. It works with `clone`, pipelines and pickle, and needs neither.

    Rows are consecutive in time, so do not shuffle them. The signs are PyOD's, and not those of
    scikit-learn's outlier detectors: a larger score is more anomalous, and 1 marks an anomaly. The training
    input is recognised and scored in its own place, so `predict` of it equals `labels_`. Use before `fit`
    raises scikit-learn's `NotFittedError`, where that is installed.

    Attributes:
        method, preset, overrides: as for `get_config`.
        contamination: the share of training rows to flag. By default, the method's own threshold is used.
        random_state: the seed; or a NumPy generator, or None, to draw one at each fit.
        detector_: after `fit`, the `Detector`.
        decision_scores_, labels_, threshold_: after `fit`, those of the training rows.

    Examples:
        >>> jaxtsad.Estimator().fit(train).predict(test)[610].item()
        1
    """

    method: str | Method = DEFAULT_METHOD
    preset: str = "fast"
    overrides: Mapping[str, Any] | None = None
    contamination: float | None = None
    random_state: int | np.random.RandomState | np.random.Generator | None = 0

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def set_params(self, **params: Any) -> Self:
        for name in params:
            if name not in self.get_params():
                raise unknown("parameter", name, self.get_params())
        vars(self).update(params)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Trains on an array, a DataFrame or a path. `y` is ignored."""
        if self.contamination is not None and not 0 < self.contamination <= 0.5:
            raise InputError(f"contamination must be above 0 and at most 0.5, not {self.contamination}")
        series = read_series(X)
        detector = fit(
            series, method=self.method, preset=self.preset, overrides=self.overrides, seed=self._seed()
        )
        result = detector.score(series, first_row=0)
        flags = result.flags
        if self.contamination is not None:
            value = float(np.quantile(result.scores, 1 - self.contamination))
            detector = detector.with_settings({"threshold.kind": "fixed", "threshold.value": value})
            flags = result.scores > value
        self.detector_, self.threshold_ = detector, detector.threshold
        self.n_features_in_, self._training_digest = len(detector.columns), _digest(result.series)
        self.decision_scores_, self.labels_ = result.scores, flags.astype(int)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """(rows,) scores."""
        return self._score(X).scores

    def predict(self, X: Any) -> np.ndarray:
        """(rows,) 1 for an anomalous row, else 0."""
        return self._score(X).flags.astype(int)

    def predict_proba(self, X: Any) -> np.ndarray:
        """(rows, 2) normal and anomalous shares.

        The second is `score / (score + threshold)`, which is above one half for a flagged row. It is not a
        calibrated probability.
        """
        result = self._score(X)
        total = result.scores + np.maximum(result.thresholds, 0)
        anomalous = np.divide(result.scores, total, out=result.flags.astype(float), where=total > 0)
        return np.stack([1 - anomalous, anomalous], -1)

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        return self.fit(X).labels_

    def _seed(self) -> Any:
        if isinstance(self.random_state, np.random.RandomState):
            return self.random_state.randint(2**31 - 1)
        if isinstance(self.random_state, np.random.Generator | None):
            return np.random.default_rng(self.random_state).integers(2**31 - 1)
        return self.random_state

    def _score(self, X: Any) -> Result:
        """The training rows are scored in their own place, and any others as if they followed them."""
        if not hasattr(self, "detector_"):
            raise _not_fitted()
        detector: Detector = self.detector_
        series = read_for_model(detector.model.encoder, X)
        is_training = len(series) == len(self.labels_) and _digest(series) == self._training_digest
        return detector.score(series, first_row=0 if is_training else None)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))


def _digest(series: Series) -> str:
    return checksum(np.nan_to_num(np.asarray(series.values, np.float64), nan=np.inf))


@functools.cache
def _not_fitted_kind() -> type[InputError]:
    try:
        from sklearn.exceptions import NotFittedError
    except ImportError:
        return InputError
    return type("NotFittedError", (InputError, NotFittedError), {"__reduce__": lambda _: (_not_fitted, ())})


def _not_fitted() -> InputError:
    """An `InputError` that is also scikit-learn's `NotFittedError`, where that is installed."""
    return _not_fitted_kind()("this Estimator is not fitted yet: call fit first")
