"""Work to time that needs no PyTorch."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jaxtsad
from benchmarks.accuracy.baselines import BASELINES, baseline_config, fit_baseline
from jaxtsad.io import read_series

SMD_ROWS, SMD_CHANNELS = 23_689, 38
_SCORED_ROWS = 16_000


@dataclasses.dataclass(frozen=True)
class Work:
    """A call to time, and how many windows it gets through, and the seconds already spent compiling it."""

    run: Callable[[], Any]
    windows: int
    warming_seconds: float = 0.0


def random_series(rows: int, channels: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, channels), np.float32)


def fast_scoring(name: str, overrides: Mapping[str, Any]) -> Work:
    """An untrained `fast` preset, which is no faster, or a baseline: from array to flags, in rows."""
    series = read_series(random_series(_SCORED_ROWS, SMD_CHANNELS))
    if name in BASELINES:
        detector: Any = fit_baseline(name, series, baseline_config(overrides))
    else:
        settings = {"train.steps": 0, "score.calibration_rows": 1000, **overrides}
        detector = jaxtsad.fit(series, method=name, overrides=settings, progress=False)
    return Work(lambda: detector.score(series).flags, len(series))
