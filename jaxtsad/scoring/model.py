"""A fitted model as plain data, which saving writes, and the stages that it makes."""

from typing import Any, NamedTuple

import numpy as np
from ml_collections import ConfigDict

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Method, Params
from jaxtsad.scoring.calibration import Calibration, row_stages
from jaxtsad.scoring.chain import Stages
from jaxtsad.scoring.clock import Timing
from jaxtsad.scoring.filling import Filling
from jaxtsad.scoring.sensors import Measuring
from jaxtsad.scoring.thresholds import threshold_stage
from jaxtsad.scoring.units import Units
from jaxtsad.scoring.windows import Windows


class Model(NamedTuple):
    """A trained and calibrated method.

    Attributes:
        seed: of the scoring noise.
        reference: the latest scaled training rows, from which changed settings are recalibrated.
    """

    method: Method
    config: ConfigDict
    seed: int
    encoder: Encoder
    params: Params
    reference: Split
    calibration: Calibration


def reading_stages(encoder: Encoder, on_host: bool = False) -> Stages:
    units = Units.in_float64(encoder) if on_host else Units.in_float32(encoder)
    stages: dict[str, Any] = {"clock": Timing.of(encoder.clock), "units": units}
    if encoder.sensors is not None and encoder.sensors.changes_values:
        stages["sensors"] = Measuring(encoder.sensors.stand_ins, encoder.sensors.totals)
    return stages


def device_stages(model: Model) -> dict[str, Any]:
    """All that follow the reading stages."""
    calibration, channels = model.calibration, len(model.encoder.columns)
    windows = Windows.of(model.method, model.config, model.params, model.seed, channels)
    return {
        "filling": Filling(model.encoder.scaler.typical.astype(np.float32)),
        "windows": windows,
        **row_stages(windows, calibration.readout, calibration.readout_state, calibration.remembered),
        "threshold": threshold_stage(model.config.threshold, calibration.threshold_state),
    }
