"""The figures that the papers report, for the data sets that the benchmark has been run on."""

from typing import NamedTuple


class Published(NamedTuple):
    """One figure of a paper.

    Attributes:
        figure: the benchmark's name for it.
        series: the one series that it is for; None for the whole set.
        deviation: over the paper's runs, where that exceeds the usual tolerance.
    """

    method: str
    dataset: str
    figure: str
    value: float
    series: str | None = None
    deviation: float = 0.0


_SYNTHETIC = ("point_global", "point_contextual", "pattern_seasonal", "pattern_shapelet", "pattern_trendv2")
_SYNTHETIC_F1K_AUC = {  # Table II of Pintilie et al.
    "diffusion_ae": ((0.883, 0), (0.777, 0), (0.946, 0), (0.685, 0.045), (0.530, 0.069)),
    "diffusion": ((0.861, 0), (0.742, 0), (0.938, 0), (0.673, 0), (0.638, 0.039)),
    "autoencoder": ((0.875, 0), (0.700, 0), (0.929, 0), (0.606, 0), (0.427, 0.225)),
}

PUBLISHED = (
    Published("d3r", "smd", "d3r.affiliation_f1", 0.868, "machine-1-6"),
    Published("imdiffusion", "smd", "imdiffusion.pa_f1", 0.949),
    Published("imdiffusion", "smd", "range_auc_pr", 0.382),
    Published("imdiffusion", "msl", "imdiffusion.pa_f1", 0.878),
    Published("imdiffusion", "msl", "range_auc_pr", 0.238),
    Published("ddmt", "smd", "point_adjusted.pa_f1", 0.847),
    Published("ddmt", "msl", "point_adjusted.pa_f1", 0.953),
    Published("deanomaly", "msl", "point_adjusted.pa_f1", 0.932),
    Published("deanomaly", "msl", "range_auc_pr", 0.258),
    *(
        Published(method, "neurips-ts", "diffusion_ae.f1k_auc", value, series, deviation)
        for method, figures in _SYNTHETIC_F1K_AUC.items()
        for series, (value, deviation) in zip(_SYNTHETIC, figures, strict=True)
    ),
)
