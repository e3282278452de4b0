"""A detector with the interface of scikit-learn and PyOD. It needs neither."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxtsad.data.reading import read_series
from jaxtsad.detector import Detector
from jaxtsad.errors import InputError, unknown
from jaxtsad.fitting import fit
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import DEFAULT_METHOD, METHODS, get_method


@dataclasses.dataclass(eq=False)
class Estimator:
    """Rows are consecutive in time. As in PyOD, a larger score is more anomalous, and 1 marks an anomaly.

    Attributes:
        method, preset, overrides: as for `get_config`.
        contamination: the share of training rows to flag. By default, the method's own threshold is used.
        random_state: the seed.
        detector_: after `fit`, the `Detector`.
        decision_scores_, labels_, threshold_: after `fit`, those of the training rows.
    """

    method: str | Method = DEFAULT_METHOD
    preset: str = "fast"
    overrides: Mapping[str, Any] | None = None
    contamination: float | None = None
    random_state: int = 0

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
        series, config = read_series(X), get_config(self.method, self.preset, self.overrides)
        detector = fit(series, method=self.method, config=config, seed=self.random_state)
        result = detector.score(series, first_row=0)
        flags = result.flags
        if self.contamination is not None:
            value = float(np.quantile(result.scores, 1 - self.contamination))
            detector = detector.with_settings({"threshold.kind": "fixed", "threshold.value": value})
            flags = result.scores > value
        self.detector_, self.threshold_, self.n_features_in_ = (
            detector,
            detector.threshold,
            len(detector.columns),
        )
        self.decision_scores_, self.labels_ = result.scores, flags.astype(int)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """(rows,) scores."""
        return self._fitted().score(X).scores

    def predict(self, X: Any) -> np.ndarray:
        """(rows,) 1 for an anomalous row, else 0."""
        return self._fitted().score(X).flags.astype(int)

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        return self.fit(X).labels_

    def _fitted(self) -> Detector:
        if not hasattr(self, "detector_"):
            raise InputError("this Estimator is not fitted yet: call fit first")
        return self.detector_

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    def __getstate__(self) -> dict[str, Any]:
        """For pickle and joblib: the detector as plain data, without its compiled programs."""
        state = dict(vars(self))
        if "detector_" in state:
            model = state["detector_"].model
            method = model.method.name if model.method.name in METHODS else model.method
            state["detector_"] = model._replace(method=method, params=jax.device_get(model.params))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if model := state.get("detector_"):
            self.detector_ = Detector(
                model._replace(method=get_method(model.method), params=jax.device_put(model.params))
            )
