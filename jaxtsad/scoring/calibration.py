"""Setting the readout and the threshold from training rows."""

from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Params
from jaxtsad.scoring.driver import Driver, join
from jaxtsad.scoring.readout import Reading
from jaxtsad.scoring.smoothing import Smoothing
from jaxtsad.scoring.thresholds import start_threshold
from jaxtsad.scoring.windows import Windows


class Calibration(NamedTuple):
    """What scoring starts from, all in NumPy.

    Attributes:
        readout, readout_state: from the method's `Readout.calibrate`.
        scores: of the training rows that `threshold.source` names.
        threshold_state: from those scores.
    """

    readout: Params
    readout_state: Params
    scores: np.ndarray
    threshold_state: dict[str, np.ndarray]


def calibrate(config: ConfigDict, windows: Windows, reference: Split, mesh: Mesh) -> Calibration:
    """Calibrates the readout, then the threshold, with the programs that scoring will use."""
    method, settings = windows.method, windows.config
    reference = reference.latest(config.score.calibration_rows, config.window)
    for_readout = len(reference.held_out) + len(reference.trained) * method.readout.uses_trained_rows
    for_threshold = len(reference.held_out) + len(reference.trained) * (config.threshold.source == "all")
    pieces = [*reference.trained, *reference.held_out][-max(for_readout, for_threshold) :]
    driver = Driver([{"windows": windows}], mesh, windows.chunk_rows)
    finished = [driver.run_series(piece) for piece in pieces]

    rows, residuals = join(finished[-for_readout:])
    readout, state = jax.tree.map(np.asarray, method.readout.calibrate(settings, residuals, rows))
    stages = {
        "readout": Reading(readout, state, method, settings),
        "smoothing": Smoothing.of(settings.score, windows.channels),
    }
    driver = Driver([stages], mesh, windows.chunk_rows + windows.wait)
    scores = join([driver.run_series(piece)["scores"] for piece in finished[-for_threshold:]])
    scores = scores.astype(np.float64)
    return Calibration(readout, state, scores, start_threshold(config.threshold, scores))
