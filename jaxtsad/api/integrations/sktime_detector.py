"""A detector for sktime. It needs the `sktime` extra."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from jaxtsad.api.integrations.estimator import Estimator
from jaxtsad.methods.registry import DEFAULT_METHOD

try:
    from sktime.detection.base import BaseDetector
except ModuleNotFoundError as error:
    raise ImportError('the detector for sktime needs an extra: pip install ".[sktime]"') from error


class SktimeDetector(BaseDetector):
    """Finds anomalous rows, with the interface of sktime's detectors.

    `predict` gives the positions of the flagged rows, and `predict_scores` their scores.
    `transform_scores` gives every row's score, and `update` takes new rows in as normal.

    Args:
        method: a method's name.
        preset: its settings.
        overrides: new values by dotted key.
        random_state: the seed; or a NumPy generator, or None, to draw one at each fit.

    Examples:
        >>> import numpy as np
        >>> from jaxtsad.api.integrations.sktime_detector import SktimeDetector
        >>> train, test = np.random.default_rng(0).normal(size=(2, 600, 3))
        >>> test[300, 1] = 20
        >>> 300 in SktimeDetector().fit(train).predict(test)["ilocs"].tolist()
        True
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "jaxtsad",
        "maintainers": "jaxtsad",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        preset: str = "fast",
        overrides: Mapping[str, Any] | None = None,
        random_state: Any = 0,
    ) -> None:
        self.method, self.preset, self.overrides, self.random_state = method, preset, overrides, random_state
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        estimator = Estimator(self.method, self.preset, self.overrides, random_state=self.random_state)
        self.estimator_ = estimator.fit(X)
        return self

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        self.estimator_.detector_ = self.estimator_.detector_.update(X, progress=False)
        return self

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": np.flatnonzero(self.estimator_.predict(X))})

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return self._transform_scores(X).iloc[self._predict(X)["ilocs"]].reset_index(drop=True)

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"score": self.estimator_.decision_function(X)}, X.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's own checks, whose series are as short as 20 rows."""
        short = {"window": 4, "score.stride": 2}
        return [{"overrides": short}, {"overrides": short | {"score.memory_windows": 32}, "random_state": 1}]
