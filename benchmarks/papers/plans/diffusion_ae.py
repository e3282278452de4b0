"""Table II, and figures 6 and 7, of Pintilie et al. Its ablation's figures are those for SWaT."""

from typing import Any

from benchmarks.papers.claims import Gain, Published, gains
from benchmarks.papers.experiments import Experiment, Table, control
from benchmarks.papers.plans.common import (
    PLAIN,
    SEEDS,
    full_model,
    paper_size,
    points,
    sweep,
    with_controls,
)
from benchmarks.papers.series import FOUR_KINDS, GENERATED, Data

_SETS = ("point_global", "point_contextual", "pattern_seasonal", "pattern_shapelet", "pattern_trendv2")
_UNSTEADY = _SETS[3:]  # The paper's own runs differ by over 0.03 on these.
_PUBLISHED = {
    "diffusion_ae": (0.883, 0.777, 0.946, 0.685, 0.530),
    "diffusion": (0.861, 0.742, 0.938, 0.673, 0.638),
    "autoencoder": (0.875, 0.700, 0.929, 0.606, 0.427),
}
_CONFIGS = {
    "diffusion_ae": "diffusion_ae/synthetic_small.py",
    "diffusion": "diffusion/synthetic_small.py",
    "autoencoder": "autoencoder/synthetic.py",
}


def _synthetic(method: str, data: Data, **fields: Any) -> Experiment:
    return Experiment(f"`{method}`", method, data, preset=_CONFIGS[method], protocol="diffusion_ae", **fields)


def _of(method: str, rows: list[Experiment]) -> list[Experiment]:
    return [row for row in rows if row.method == method]


_MAIN = [
    _synthetic(
        method,
        Data("neurips-ts", (name,)),
        published={"f1k_auc": figure},
        seeds=SEEDS if name in _UNSTEADY else (0,),
    )
    for method, figures in _PUBLISHED.items()
    for name, figure in zip(_SETS, figures, strict=True)
]
# The two sets whose settings have the shortest chains. Each epoch that is tried costs a scoring.
_PUBLISHED_SIZE = [
    row.but(row.label, {"train.validate_every": 625}, preset=f"diffusion_ae/{name}.py")
    for row in _MAIN
    if row.method == "diffusion_ae" and (name := row.data.series[0]) in ("point_global", "pattern_seasonal")
]

_FULL = full_model(Experiment("", "diffusion_ae", Data(""), PLAIN), "rock_auc", 0.871).but("`diffusion_ae`")
_ABLATION = [_FULL] + [
    _FULL.but(f"`{method}`", method=method, published={"rock_auc": figure}, against=_FULL.label)
    for method, figure in (("diffusion", 0.767), ("autoencoder", 0.892))
]
_SWEEP = points(_FULL, {"score.noise_step": (10, 20, 50, 60, 80), "train.diffusion_weight": (0.01, 0.1, 1.0)})
# The paper draws figure 6 for each kind of anomaly, and its text dwells on the shapelets.
_RATIOS = [
    _synthetic(
        method, Data(GENERATED, ("shapelet",), share=share), point=("Anomalous share in training", share)
    )
    for method in _CONFIGS
    for share in (0.01, 0.1, 0.2)
]
_MOST = [row for row in _RATIOS if row.data.share == 0.2]
_FOUR_KINDS = [_synthetic(method, Data(GENERATED, (FOUR_KINDS,), share=0.05)) for method in _CONFIGS]

TABLES = {
    "main": Table("published", ("f1k_auc",), with_controls(_MAIN)),
    "published_size": Table(
        "published", ("f1k_auc",), with_controls(_PUBLISHED_SIZE), "With the published settings"
    ),
    "ablation": Table("changes", ("rock_auc",), with_controls(_ABLATION), "Ablation, on six ASD servers"),
    "sweep": sweep(_FULL, _SWEEP),
    "ratios": Table(
        "plot",
        ("f1k_auc",),
        [*_RATIOS, control(_MOST[0])],
        "Anomalies in training, on a generated series with shapelets",
    ),
    "injected": Table("changes", ("f1k_auc",), with_controls(_FOUR_KINDS), "Anomalies in four channels"),
    "paper_size": paper_size(
        {
            "diffusion_ae": {"train.steps": 1750},
            "diffusion": {"train.steps": 1500},
            "autoencoder": {"train.steps": 1500},
        }
    ),
}

CLAIMS = [
    *(
        Published(f"DiffusionAE reaches its figure on `{row.data.series[0]}`", row, "f1k_auc")
        for row in _of("diffusion_ae", _MAIN)
    ),
    *(
        Gain(text, _of(method, rows), _of(rival, rows), "f1k_auc")
        for text, rows, method, rival in (
            ("Diffusion beats the autoencoder on the synthetic sets", _MAIN, "diffusion", "autoencoder"),
            ("DiffusionAE beats the autoencoder on them", _MAIN, "diffusion_ae", "autoencoder"),
            ("It beats Diffusion when training is dirty", _MOST, "diffusion_ae", "diffusion"),
            ("It does so with anomalies in four channels", _FOUR_KINDS, "diffusion_ae", "diffusion"),
        )
    ),
    *gains(_ABLATION, {"`diffusion`": "On real series, DiffusionAE beats Diffusion"}),
]
