"""Setting the readout and the threshold from training rows."""

from typing import NamedTuple

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import join_rows
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Method, Params
from jaxtsad.scoring.row_scores import RowScorer
from jaxtsad.scoring.runner import Runner
from jaxtsad.scoring.thresholds import start_threshold
from jaxtsad.scoring.windows import Cutter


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


def calibrate(method: Method, config: ConfigDict, runner: Runner, reference: Split) -> Calibration:
    """Calibrates the readout, then the threshold."""
    settings = frozen(config)
    reference = reference.latest(config.score.calibration_rows, config.window)
    for_readout = len(reference.held_out) + len(reference.trained) * method.readout.uses_trained_rows
    for_threshold = len(reference.held_out) + len(reference.trained) * (config.threshold.source == "all")
    pieces = [*reference.trained, *reference.held_out][-max(for_readout, for_threshold) :]
    cutter = Cutter(method, settings, runner)
    finished = [done for piece in pieces if (done := cutter.push(piece, last=True))]
    residuals = np.concatenate([residuals for residuals, _ in finished[-for_readout:]])
    calibrated = method.readout.calibrate(settings, residuals, join_rows(pieces[-for_readout:]))
    readout, state = jax.tree.map(np.asarray, calibrated)
    scores = np.concatenate(
        [
            RowScorer(method, settings, readout, state, residuals.shape[1]).push(done, last=True)[0]
            for done in finished[-for_threshold:]
        ]
    )
    return Calibration(readout, state, scores, start_threshold(config.threshold, scores))
