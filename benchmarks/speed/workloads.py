"""Work to time that needs no PyTorch."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jaxtsad

SMD_ROWS, SMD_CHANNELS = 23_689, 38


@dataclasses.dataclass(frozen=True)
class Work:
    """A call to time, and how many windows it gets through, and the seconds already spent compiling it."""

    run: Callable[[], Any]
    windows: int
    warming_seconds: float = 0.0


def random_series(rows: int, channels: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, channels), np.float32)


def fast_scoring(name: str, channels: int = SMD_CHANNELS, overrides: Mapping[str, Any] | None = None) -> Work:
    """A `fast` preset from array to flags, counted in rows. It is untrained, which takes no less time."""
    settings = {"train.steps": 0, "score.calibration_rows": 1000, **(overrides or {})}
    series = random_series(SMD_ROWS, channels)
    detector = jaxtsad.fit(series, config=jaxtsad.get_config(name, overrides=settings), progress=False)
    return Work(lambda: detector.score(series).flags, len(series))
