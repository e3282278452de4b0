"""Tables II to IV, and figures 5 and 7, of Dou et al. Its ablations' figures are those for MSL."""

from benchmarks.papers.claims import Gain, gains
from benchmarks.papers.experiments import Experiment, Table, control
from benchmarks.papers.plans.common import (
    FULL,
    PLAIN,
    SIX_SERVERS,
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

_FIGURES = ("pa_f1", "range_auc_pr")
_PUBLISHED = {"msl": (0.932, 0.258), "smap": (0.958, 0.149), "psm": (0.985, 0.463), "swat": (0.967, 0.392)}
_SMALL = {
    "model.width": 32,
    "model.heads": 2,
    "train.steps": 1000,
    "train.batch_size": 8,
    "score.sampler_steps": 3,
}
_MAIN = [
    Experiment(
        label,
        "deanomaly",
        Data(dataset),
        settings | {"threshold.q": 0.01},
        preset,
        "deanomaly",
        published=dict(zip(_FIGURES, figures, strict=True)),
    )
    for dataset, figures in _PUBLISHED.items()
    for label, preset, settings in (
        ("`released`, small", "released", _SMALL),
        ("`fast`, plain", "fast", PLAIN),
    )
]

_FULL = full_model(_MAIN[1].but("", protocol="top_share"), "pa_f1", 0.932)
_ABLATION = without(
    _FULL,
    {
        "No decomposition": ({"model.decomposition": "none"}, 0.855),
        "w/o graph": ({"model.graph": False}, 0.913),
        "w/o frequency": ({"model.frequency": False}, 0.879),
        "w/o guidance": ({"model.guidance": False}, 0.893),
        "w/o feature fusion": ({"model.fusion": False}, 0.904),
        "w/o memory": ({"model.memory": False}, 0.900),
        "w/o top-k attention": ({"model.topk": False}, 0.901),
        "w/o focus score": ({"model.focus": False}, 0.914),
    },
)
_DECOMPOSITIONS = [
    row
    for label, settings, revised, unrevised in (
        ("Moving averages", {}, 0.932, 0.871),
        ("Fast RobustSTL", {"model.decomposition": "fast_robust_stl"}, 0.939, 0.920),
        ("OneShotSTL", {"model.decomposition": "one_shot_stl"}, 0.934, 0.902),
    )
    for row in without(
        _FULL.but(label, settings, published={"pa_f1": revised}),
        {f"{label}, w/o ReTSDec": ({"model.revise": False}, unrevised)},
    )
]
_SWEEP = points(
    _FULL,
    {
        "model.guidance_tokens": (9, 25),
        "model.diffusion_steps": (50, 150),
        ("window", "score.stride"): (25, 100),
        "model.memory_items": (4, 16, 64),
    },
)
_NOISE = [
    _FULL.but(
        FULL,
        data=SIX_SERVERS._replace(change="random cells", share=share) if share else SIX_SERVERS,
        point=("Share of training cells", share),
    )
    for share in (0.0, 0.05, 0.2)
]

TABLES = {
    "main": Table("published", _FIGURES, with_controls(_MAIN)),
    "ablation": ablation(("pa_f1",), _ABLATION),
    "decompositions": ablation(("pa_f1",), _DECOMPOSITIONS, "Decompositions"),
    "sweep": sweep(_FULL, _SWEEP),
    "injected": Table(
        "plot",
        ("pa_f1",),
        [*_NOISE, control(_NOISE[-1])],
        "Random numbers in the training rows, on six ASD servers",
    ),
    "paper_size": paper_size({"deanomaly": {"train.steps": 8000}}),
}

CLAIMS = [
    f1_on_msl(_MAIN),
    *gains(_DECOMPOSITIONS, {"Moving averages, w/o ReTSDec": "ReTSDec helps"}),
    *gains(
        _ABLATION,
        {
            "No decomposition": "Decomposing helps",
            "w/o graph": "The graph helps",
            "w/o frequency": "The frequency branch helps",
            "w/o guidance": "Guidance helps",
            "w/o feature fusion": "Feature fusion helps",
            "w/o memory": "The memory helps",
            "w/o top-k attention": "Top-k attention helps",
            "w/o focus score": "The focus score helps",
        },
    ),
    Gain("Noise in a fifth of the training cells costs little", _NOISE[-1:], _NOISE[:1], least=-0.05),
]
