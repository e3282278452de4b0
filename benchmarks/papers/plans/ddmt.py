"""Tables 2 and 3, and figures 7 to 9, of Yang et al."""

from benchmarks.papers.claims import gains
from benchmarks.papers.experiments import Experiment, Table
from benchmarks.papers.plans.common import (
    PLAIN,
    ablation,
    f1_on_msl,
    full_model,
    paper_size,
    points,
    sweep,
    with_controls,
    without,
)
from benchmarks.papers.series import Data

_PUBLISHED = (  # The share that the authors' code flags, and the figure.
    (Data("smd", change="joined"), 0.005, 0.847),
    (Data("msl"), 0.01, 0.953),
    (Data("smap"), 0.01, 0.965),
    (Data("swat"), 0.005, 0.972),
    (Data("psm"), 0.01, 0.982),
)
_SMALL = {
    "model.width": 64,
    "model.hidden": 64,
    "model.heads": 2,
    "train.batch_size": 16,
    "score.sampler_steps": 3,
}
_MAIN = [
    Experiment(
        label, "ddmt", data, settings | {"threshold.q": share}, preset, protocol, published={"pa_f1": f1}
    )
    for data, share, f1 in _PUBLISHED
    for label, preset, settings, protocol in (
        ("`released`, small", "released", _SMALL, "ddmt"),
        ("`fast`, plain, one draw", "fast", PLAIN, "top_share"),
    )
]

_FULL = full_model(_MAIN[1], "pa_f1", 0.847)
_ABLATION = without(
    _FULL,
    {
        "w/o ADNM": ({"model.mask": "none"}, 0.832),
        "w/o DDT": ({"model.diffusion": False}, 0.767),
        "Transformer": ({"model.mask": "none", "model.diffusion": False}, 0.796),
    },
)
_SWEEP = points(
    _FULL,
    {
        ("window", "score.stride"): (25, 50, 100),
        "model.correlation": (0.3, 0.7, 0.9),
        "model.diffusion_steps": (150, 500, 1000),
    },
)

TABLES = {
    "main": Table("published", ("pa_f1",), with_controls(_MAIN)),
    "ablation": ablation(("pa_f1",), _ABLATION),
    "sweep": sweep(_FULL, _SWEEP),
    "paper_size": paper_size({"ddmt": {}}),
}

CLAIMS = [
    f1_on_msl(_MAIN),
    *gains(
        _ABLATION,
        {
            "w/o ADNM": "The adaptive mask helps",
            "w/o DDT": "Diffusion helps",
            "Transformer": "The two together beat a plain transformer",
        },
    ),
]
