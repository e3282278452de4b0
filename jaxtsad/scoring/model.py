"""A fitted model as plain data: all that scoring reads and saving writes."""

from typing import NamedTuple

from ml_collections import ConfigDict

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Method, Params
from jaxtsad.scoring.calibration import Calibration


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
