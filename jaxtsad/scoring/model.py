"""A fitted model as plain data, which saving writes, and the stages that it makes."""

from typing import Any, NamedTuple

from ml_collections import ConfigDict

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Method, Params
from jaxtsad.scoring.calibration import Calibration, row_stages
from jaxtsad.scoring.stages.filling import Filling
from jaxtsad.scoring.stages.windows import Windows
from jaxtsad.scoring.thresholds import threshold_stage


class Lineage(NamedTuple):
    """What `update` hands down. Its fields are empty in a model that was never updated.

    Attributes:
        origin: a digest of the fit's weights. Models that share it can take over each other's streams.
        kept_rows: how many training rows an update keeps.
        precedents: the fields of each `Precedent`, a departure from the band that proved harmless.
    """

    origin: str = ""
    kept_rows: int = 0
    precedents: tuple[tuple[Any, ...], ...] = ()


class Model(NamedTuple):
    """A trained and calibrated method.

    Attributes:
        seed: of the scoring noise.
        reference: the latest scaled training rows, from which changed settings are recalibrated.
        rules: the operator's, as JSON.
    """

    method: Method
    config: ConfigDict
    seed: int
    encoder: Encoder
    params: Params
    reference: Split
    calibration: Calibration
    lineage: Lineage = Lineage()
    rules: str = ""


def device_stages(model: Model) -> dict[str, Any]:
    """All stages but the preprocessing, which may run on the host."""
    calibration, channels = model.calibration, len(model.encoder.columns)
    windows = Windows.of(model.method, model.config, model.params, model.seed, channels)
    return {
        "filling": Filling.of(model.encoder),
        "windows": windows,
        **row_stages(windows, calibration.readout, calibration.readout_state, calibration.remembered),
        "threshold": threshold_stage(model.config.threshold, calibration.threshold_state),
    }
