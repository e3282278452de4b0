"""Tables 2 to 5, and figure 5, of Wang et al."""

from benchmarks.papers.claims import Published, gains
from benchmarks.papers.experiments import ADVERSARY, Experiment, Table
from benchmarks.papers.plans.common import (
    FULL,
    SEEDS,
    UNSMOOTHED,
    ablation,
    full_model,
    paper_size,
    points,
    sweep,
    with_controls,
    without,
)
from benchmarks.papers.series import Data

_FIGURE = "affiliation_f1"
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
_SWEEP = points(
    _FULL,
    {
        "model.disturbance": (0.0, 10.0, 20.0),
        "model.reach": (0, 30, 60),
        "model.width": (8, 32),
        "model.beta_end": (0.004, 0.02),
        "score.noise_step": (100, 300, 500, 1000),
    },
) + points(_FULL.but(FULL, {"model.bottleneck": "vae"}), {"model.latent": (4, 16)})

# The paper's case against point adjustment. It gives no figure for D3R itself.
_ADJUSTED = [
    Experiment(label, method, _SMD, protocol=protocol, published={"pa_f1": f1})
    for label, method, protocol, f1 in (
        ("Every 40th row", ADVERSARY, "", 0.919),
        ("PCA", "pca", "point_adjusted", 0.984),
        ("Isolation forest", "isolation_forest", "point_adjusted", 0.922),
    )
] + with_controls([_FAST.but(_FAST.label, protocol="point_adjusted", seeds=(0,))])

TABLES = {
    "main": Table("published", (_FIGURE, "event_auc_roc"), with_controls(_MAIN)),
    "adjusted": Table("published", ("pa_f1",), _ADJUSTED),
    "ablation": ablation((_FIGURE,), _ABLATION),
    "sweep": sweep(_FULL, _SWEEP),
    "paper_size": paper_size(
        {"d3r": {"train.steps": 600, "data.interval_seconds": 300.0, "score.stride": 8}}
    ),
}

CLAIMS = [
    Published("Its F1 on `machine-1-6` shows that it finds anomalies", _MAIN[0], _FIGURE),
    Published("With point adjustment, a timer passes for a detector", _ADJUSTED[0], "pa_f1", earned=False),
    *gains(
        _ABLATION,
        {
            "w/o retaining": "Keeping the trend out of the noising helps",
            "w/o disturbance": "Training under random drift helps",
            "w/o offset": "Offset subtraction helps",
            "w/o time": "Attention by time helps",
            "w/o data": "Attention by data helps",
            "w/o temporal": "The temporal transformer helps",
            "w/o spatial": "The spatial transformer helps",
            "w/o diffusion": "Diffusion is a better bottleneck than a VAE",
        },
    ),
]
