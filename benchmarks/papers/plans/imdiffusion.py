"""Tables 1, 3 and 4, and figures 7 and 9, of Chen et al."""

from benchmarks.papers.claims import gains
from benchmarks.papers.experiments import Experiment, Table, control
from benchmarks.papers.plans.common import (
    FULL,
    PLAIN,
    ablation,
    f1_on_msl,
    full_model,
    paper_size,
    with_controls,
    without,
)
from benchmarks.papers.series import Data

_FIGURES = ("pa_f1", "range_auc_pr", "detection_delay")
_PUBLISHED = {  # The error that the authors' code takes, then the figures.
    "smd": ("largest", 0.949, 0.382, 24),
    "msl": ("absolute", 0.878, 0.238, 46),
    "smap": ("absolute", 0.918, 0.111, 98),
    "gcp": ("largest", 0.977, 0.396, 75),
    "psm": ("largest", 0.978, 0.471, 28),
    "swat": ("absolute", 0.871, 0.194, 350),
}
# With no instance normalisation, so small a network learns more from many short windows.
_SHORT = {"window": 10, "score.stride": 10, "train.batch_size": 8}
_MAIN = [
    Experiment(
        "`fast`, plain",
        "imdiffusion",
        Data(dataset),
        PLAIN | _SHORT | {"score.error": error},
        protocol="imdiffusion",
        published=dict(zip(_FIGURES, figures, strict=True)),
    )
    for dataset, (error, *figures) in _PUBLISHED.items()
]

_FULL = full_model(_MAIN[0], "pa_f1", 0.949)
_ENSEMBLE = _FULL.but(
    "Five passes that all vote",
    {"score.sampler": "ddpm", "score.sampler_steps": 5, "score.vote_steps": (0, 4, 8, 12, 16)},
)
_ABLATION = without(
    _FULL,
    {
        "Forecasting": ({"model.task": "forecasting", "score.stride": 5}, 0.896),
        "Reconstruction": ({"model.task": "reconstruction"}, 0.682),
        "Conditional": ({"model.conditional": True}, 0.951),
        "Random mask": ({"train.mask": "random", "score.mask": "random"}, 0.946),
        "w/o spatial": ({"model.spatial": False}, 0.946),
        "w/o temporal": ({"model.temporal": False}, 0.884),
    },
) + without(_ENSEMBLE, {"Non-ensemble: their last alone": ({"score.vote_steps": (0,)}, 0.941)})

_ERRORS = {row.label: row.but(row.label, protocol="prediction_error", published={}) for row in _ABLATION}

TABLES = {
    "main": Table("published", _FIGURES, with_controls(_MAIN)),
    "ablation": ablation(
        ("pa_f1", "detection_delay"), [*_ABLATION, control(_ENSEMBLE, "Five untrained passes")]
    ),
    "errors": ablation(
        ("error",),
        [_ERRORS[label] for label in (FULL, "Forecasting", "Reconstruction")],
        "The error of each task",
    ),
    "error_gap": ablation(
        ("normal_error", "anomalous_error", "error_gap"),
        [_ERRORS[label] for label in (FULL, "Conditional")],
        "The errors of normal and anomalous rows",
    ),
    "paper_size": paper_size({"imdiffusion": {"train.steps": 1600}}),
}

CLAIMS = [
    f1_on_msl(_MAIN),
    *gains(
        _ABLATION,
        {
            "Forecasting": "Imputation beats forecasting",
            "Reconstruction": "Imputation beats reconstruction",
            "Conditional": "The unconditional form beats the conditional one",
            "Random mask": "Gratings beat random masks",
            "Non-ensemble: their last alone": "Voting over steps helps",
            "w/o temporal": "The temporal transformer helps",
            "w/o spatial": "The spatial transformer helps",
        },
    ),
    *gains(
        list(_ERRORS.values()),
        {
            "Forecasting": "Imputation errs less than forecasting",
            "Reconstruction": "Imputation errs less than reconstruction",
        },
        "error",
    ),
    *gains(
        list(_ERRORS.values()), {"Conditional": "The unconditional form widens the error gap"}, "error_gap"
    ),
]
