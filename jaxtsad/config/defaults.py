"""The settings that every method has. `docs/configuration.md` explains each."""

from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from jaxtsad.config.rules import OPEN_FRACTION, Rule, above, at_least, between, one_of

SCORE_TIME_SECTIONS = ("score", "threshold", "events", "compute")

# For a model that was saved before a key existed: the value that keeps its scores and events.
EARLIER_VALUES: dict[str, Any] = {
    "train.optimizer": "adam",
    "train.momentum": 0.9,
    "data.local_clock": False,
    "data.stand_ins": False,
    "data.totals": False,
    "data.exclude_labelled": False,
    "threshold.tail": "median",
    "threshold.caution_rows": 0,
    "events.join": 0,
    "events.margin": 0.0,
    "events.trim": 0,
    "events.blame": 0.0,
    "events.stuck": 0.0,
    "events.missing": 0.0,
    "events.band": False,
}


def base_config() -> ConfigDict:
    """The config that a preset starts from. Methods add keys under `model`, `train` and `score`."""
    return ConfigDict(
        {
            "method": "",
            "preset": "",
            "window": 100,
            "data": {
                "scaling": "standard",
                "scale_factor": 1.0,
                "clip": 1e4,
                "start": "2022-01-01",
                "interval_seconds": 60.0,
                "local_clock": True,
                "stand_ins": True,
                "totals": True,
                "exclude_labelled": True,
            },
            "model": {},
            "train": {
                "steps": 1000,
                "batch_size": 16,
                "microbatch": 0,
                "optimizer": "adam",
                "momentum": 0.9,
                "learning_rate": 1e-3,
                "schedule": "cosine",
                "weight_decay": 0.0,
                "clip_norm": 1.0,
                "window_stride": 1,
                "validation_fraction": 0.2,
                "validation_windows": 64,
                "validate_every": 200,
                "patience": 5,
                "steps_per_dispatch": 50,
                "checkpoint_every": 500,
            },
            "score": {
                "stride": 100,
                "margin": 0,
                "batch_size": 8,
                "smoothing": (),
                "lookahead": 45,
                "calibration_rows": 20_000,
            },
            "threshold": {
                "kind": "spot",
                "source": "validation",
                "q": 0.005,
                "level": 0.98,
                "value": 1.0,
                "tail": "median",
                "caution_rows": 0,
            },
            "events": {
                "join": 30,
                "margin": 1.0,
                "trim": 600,
                "blame": 0.1,
                "stuck": 8.0,
                "missing": 5.0,
                "band": True,
            },
            "compute": {"dtype": "float32", "kernels": "auto"},
        }
    )


def usual_training(config: ConfigDict) -> None:
    """For a `fast` preset: undoes what the paper says of the data, the optimiser and the calibration."""
    usual = base_config()
    optimising = ("microbatch", "optimizer", "schedule", "clip_norm", "steps_per_dispatch")
    validating = ("validation_windows", "validate_every", "patience")
    config.train.update({key: usual.train[key] for key in (*optimising, *validating)})
    config.data.update(usual.data)
    config.score.calibration_rows = usual.score.calibration_rows


def usual_scoring(config: ConfigDict) -> None:
    """For a paper's `fast` preset: bounded values, relative and smoothed errors, and a drifting threshold."""
    config.data.clip = 20.0
    config.score.update(relative=True, smoothing=(3, 9, 31, 91))
    config.threshold.kind = "drifting"


_FACTOR_OR_OFF = Rule(lambda value: value == 0 or value > 1, "above 1, or 0 for off")

BASE_RULES = {
    "window": at_least(2),
    "data.scaling": one_of("standard", "minmax", "robust", "none"),
    "data.scale_factor": above(0),
    "data.clip": Rule(lambda value: 0 < value <= 1e6, "above 0 and at most 1e6"),
    "data.start": Rule(lambda value: pd.notna(pd.to_datetime(value, errors="coerce")), "a date"),
    "data.interval_seconds": at_least(1e-9),
    "train.steps": at_least(0),
    "train.microbatch": at_least(0),
    "train.optimizer": one_of("adam", "sgd"),
    "train.momentum": Rule(lambda value: 0 <= value < 1, "at least 0 and below 1"),
    "train.learning_rate": above(0),
    "train.schedule": one_of("cosine", "constant"),
    "train.validation_fraction": OPEN_FRACTION,
    "train.patience": at_least(0),
    "score.margin": at_least(0),
    "score.lookahead": at_least(0),
    "threshold.kind": one_of("spot", "streaming_spot", "drifting", "quantile", "fixed"),
    "threshold.source": one_of("validation", "all"),
    "threshold.tail": one_of("median", "quartile"),
    "threshold.caution_rows": at_least(0),
    "threshold.q": OPEN_FRACTION,
    "threshold.level": OPEN_FRACTION,
    "events.join": between(0, 100_000),
    "events.margin": at_least(0),
    "events.trim": between(0, 100_000),
    "events.blame": between(0, 1),
    "events.stuck": _FACTOR_OR_OFF,
    "events.missing": _FACTOR_OR_OFF,
    "compute.dtype": one_of("float32", "bfloat16"),
}
