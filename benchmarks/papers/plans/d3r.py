"""Tables 2, 3 and 5, and figure 5, of Wang et al."""

from benchmarks.papers.experiments import Experiment, Table
from benchmarks.papers.plans.common import SEEDS, UNSMOOTHED, full_model, paper_size, sweep, without
from benchmarks.papers.series import Data

_FIGURE = "affiliation_f1"
_FACTORS = (0.2, 0.6, 1.4, 2.0)
_SMD = Data("smd", ("machine-1-6",), "varying channels")
_FAST = Experiment("`fast`, unsmoothed", "d3r", _SMD, UNSMOOTHED, protocol="d3r", seeds=SEEDS)
_FULL = full_model(_FAST, _FIGURE, 0.868)

_SMALL = {
    "model.width": 64,
    "model.hidden": 128,
    "model.heads": 4,
    "model.depth": 16,
    "model.dropout": 0.1,
    "train.learning_rate": 1e-3,
    "train.steps": 2000,
    "score.calibration_rows": 30_000,
}
_MAIN = [
    row.but(row.label, data=data, published={_FIGURE: f1, "event_auc_roc": auc})
    for data, f1, auc in (
        (_SMD, 0.868, 0.976),
        (Data("d3r", ("PSM",)), 0.761, 0.922),
        (Data("d3r", ("SWaT",)), 0.781, 0.855),
    )
    for row in (
        Experiment("`released`, small", "d3r", _SMD, _SMALL, "released", "d3r"),
        _FAST,
        Experiment("`fast`", "d3r", _SMD, protocol="d3r", seeds=SEEDS),
    )
]
_ABLATION = without(
    _FULL,
    {
        "w/o temporal": ({"model.temporal": False}, 0.817),
        "w/o spatial": ({"model.spatial": False}, 0.817),
        "w/o time": ({"model.time_attention": False}, 0.740),
        "w/o data": ({"model.data_attention": False}, 0.811),
        "w/o offset": ({"model.reach": 0}, 0.845),
        "w/o disturbance": ({"model.disturbance": 0.0}, 0.695),
        "w/o diffusion": ({"model.bottleneck": "vae"}, 0.839),
        "w/o retaining": ({"model.retain_trend": False}, 0.801),
    },
)
_SWEEP = sweep(
    _FULL,
    {
        "model.disturbance": [round(10 * factor, 1) for factor in _FACTORS],
        "model.reach": [round(30 * factor) for factor in _FACTORS],
        "model.width": [round(32 * factor) for factor in _FACTORS],
        "model.beta_end": [round(0.02 * factor, 3) for factor in _FACTORS],
        "score.noise_step": [round(500 * factor) for factor in _FACTORS],
    },
) + [
    _FULL.but(f"VAE, `model.latent={size}`", {"model.bottleneck": "vae", "model.latent": size}, published={})
    for size in (round(16 * factor) for factor in _FACTORS)
]

TABLES = {
    "main": Table("published", (_FIGURE, "event_auc_roc"), _MAIN),
    "ablation": Table("changes", (_FIGURE,), _ABLATION),
    "sweep": Table("changes", (_FIGURE,), _SWEEP),
    "paper_size": paper_size(
        {"d3r": {"train.steps": 600, "data.interval_seconds": 300.0, "score.stride": 8}}
    ),
}
