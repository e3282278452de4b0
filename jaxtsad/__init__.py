"""Anomaly detection for multivariate time series with diffusion models."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxtsad import forks  # noqa: F401 (it must watch from the first import on)
from jaxtsad.errors import InputError, TrainingError

if TYPE_CHECKING:
    from jaxtsad import metrics
    from jaxtsad.data.reading import ReadOptions, read_series
    from jaxtsad.detector import Detector
    from jaxtsad.entities.detector import EntityDetector
    from jaxtsad.entities.result import EntityResult
    from jaxtsad.fitting import fit, fit_fleet
    from jaxtsad.fleet import Fleet
    from jaxtsad.importing import from_torch
    from jaxtsad.loading import load
    from jaxtsad.methods.configs import get_config
    from jaxtsad.methods.record import Method, Phase, Readout
    from jaxtsad.result import Result
    from jaxtsad.scoring.scorer import Scorer, Scores
    from jaxtsad.sharding import use_all_cores
    from jaxtsad.stream import Stream

__all__ = [
    "Detector",
    "EntityDetector",
    "EntityResult",
    "Fleet",
    "InputError",
    "Method",
    "Phase",
    "ReadOptions",
    "Readout",
    "Result",
    "Scorer",
    "Scores",
    "Stream",
    "TrainingError",
    "fit",
    "fit_fleet",
    "from_torch",
    "get_config",
    "load",
    "metrics",
    "read_series",
    "use_all_cores",
]

# Imported on first use, so that `jaxtsad --help` and the metrics do not wait for JAX.
_HOMES = {
    "methods.configs": ("get_config",),
    "data.reading": ("ReadOptions", "read_series"),
    "detector": ("Detector",),
    "entities.detector": ("EntityDetector",),
    "entities.result": ("EntityResult",),
    "loading": ("load",),
    "fitting": ("fit", "fit_fleet"),
    "fleet": ("Fleet",),
    "importing": ("from_torch",),
    "methods.record": ("Method", "Phase", "Readout"),
    "result": ("Result",),
    "stream": ("Stream",),
    "scoring.scorer": ("Scorer", "Scores"),
    "sharding": ("use_all_cores",),
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return importlib.import_module("jaxtsad.metrics")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxtsad.{module}"), name)
    raise AttributeError(f"module 'jaxtsad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
