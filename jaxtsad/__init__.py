"""Anomaly detection for multivariate time series with diffusion models."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxtsad.errors import InputError, TrainingError
from jaxtsad.moved import MOVED, MovedNames
from jaxtsad.runtime import forks  # It must watch from the first import on.

if TYPE_CHECKING:
    from jaxtsad import metrics
    from jaxtsad.api.bench import Measurement, bench
    from jaxtsad.api.detector import Detector
    from jaxtsad.api.entities.detector import EntityDetector
    from jaxtsad.api.entities.result import EntityResult
    from jaxtsad.api.fitting import fit, fit_fleet
    from jaxtsad.api.fleet import Fleet
    from jaxtsad.api.integrations.estimator import Estimator
    from jaxtsad.api.integrations.pytorch import from_torch
    from jaxtsad.api.integrations.tsb_ad import run_tsb_ad
    from jaxtsad.api.loading import load
    from jaxtsad.api.result import Result
    from jaxtsad.api.shares.scoring import Share, score_share
    from jaxtsad.api.stream import Stream
    from jaxtsad.io import ReadOptions, read_series
    from jaxtsad.methods.configs import get_config
    from jaxtsad.methods.record import Method, Phase, Readout
    from jaxtsad.runtime.sharding import use_all_cores
    from jaxtsad.scoring.scorer import Scorer, Scores

__version__ = "0.3.0"
_moved_names = MovedNames(__name__, MOVED).install()

# Imported on first use, so that `jaxtsad --help` and the metrics do not wait for JAX.
_HOMES = {
    "api.bench": ("Measurement", "bench"),
    "api.detector": ("Detector",),
    "api.entities.detector": ("EntityDetector",),
    "api.entities.result": ("EntityResult",),
    "api.fitting": ("fit", "fit_fleet"),
    "api.fleet": ("Fleet",),
    "api.integrations.estimator": ("Estimator",),
    "api.integrations.pytorch": ("from_torch",),
    "api.integrations.tsb_ad": ("run_tsb_ad",),
    "api.loading": ("load",),
    "api.result": ("Result",),
    "api.shares.scoring": ("Share", "score_share"),
    "api.stream": ("Stream",),
    "io": ("ReadOptions", "read_series"),
    "methods.configs": ("get_config",),
    "methods.record": ("Method", "Phase", "Readout"),
    "runtime.sharding": ("use_all_cores",),
    "scoring.scorer": ("Scorer", "Scores"),
}
__all__ = sorted(
    ["InputError", "TrainingError", "metrics", *(name for own in _HOMES.values() for name in own)]
)


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return importlib.import_module("jaxtsad.metrics")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxtsad.{module}"), name)
    return _moved_names.attribute(__name__, name)


def __dir__() -> list[str]:
    return __all__
