"""Setting the readout and the threshold from training rows."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Params
from jaxtsad.scoring.driver import Driver, join
from jaxtsad.scoring.readout import Reading
from jaxtsad.scoring.recalling import Recalling
from jaxtsad.scoring.smoothing import Smoothing
from jaxtsad.scoring.thresholds import start_threshold
from jaxtsad.scoring.windows import Windows


class Calibration(NamedTuple):
    """What scoring starts from, all in NumPy.

    Attributes:
        readout, readout_state: from the method's `Readout.calibrate`.
        scores: of the training rows that `threshold.source` names.
        threshold_state: from those scores.
        remembered: from the method's `Memory.remember`, if it has a memory.
        channel_levels: of those rows, for events. See `channel_levels`.
    """

    readout: Params
    readout_state: Params
    scores: np.ndarray
    threshold_state: dict[str, np.ndarray]
    remembered: Params | None = None
    channel_levels: np.ndarray | None = None


def channel_levels(channel_scores: np.ndarray) -> np.ndarray:
    """The rows' median highest channel score, a high mean of their others, and a rarely high highest.

    The highest of very few channels is often tiny, so theirs is taken as if there were four.
    """
    highest, total = channel_scores.max(1), channel_scores.sum(1, np.float64)
    others = (total - highest) / max(channel_scores.shape[1] - 1, 1)
    share = 0.5 ** min(channel_scores.shape[1] / 4, 1)
    return np.array([np.quantile(highest, share), np.quantile(others, 0.99), np.quantile(highest, 0.999)])


def row_stages(windows: Windows, readout: Params, state: Params, remembered: Params | None) -> dict[str, Any]:
    """The stages from residuals to row scores."""
    method, config = windows.method, windows.config
    smoothing: Any = Smoothing.of(config.score, windows.channels)
    if remembered and method.memory:
        smoothing = Recalling.of(method.memory, config, remembered, smoothing)
    return {"readout": Reading(readout, state, method, config, bool(remembered)), "smoothing": smoothing}


def calibrate(config: ConfigDict, windows: Windows, reference: Split, mesh: Mesh) -> Calibration:
    """Calibrates the readout, then the threshold, with the programs that scoring will use."""
    method, settings = windows.method, windows.config
    reference = reference.latest(config.score.calibration_rows, config.window)
    for_readout = len(reference.held_out) + len(reference.trained) * method.readout.uses_trained_rows
    for_threshold = len(reference.held_out) + len(reference.trained) * (config.threshold.source == "all")
    pieces = [*reference.trained, *reference.held_out][-max(for_readout, for_threshold) :]
    driver = Driver([{"windows": windows}], mesh, windows.chunk_rows)
    with ThreadPoolExecutor(1) as beside:  # A first compilation leaves a core idle.
        remembering = beside.submit(lambda: method.memory and method.memory.remember(settings, pieces))
        finished = [driver.run_series(piece) for piece in pieces]

    rows, residuals = join(finished[-for_readout:])
    readout, state = jax.tree.map(np.asarray, method.readout.calibrate(settings, residuals, rows))
    remembered = remembering.result() or None
    stages = row_stages(windows, readout, state, remembered)
    driver = Driver([stages], mesh, windows.chunk_rows + windows.wait)
    scored = join([driver.run_series(piece) for piece in finished[-for_threshold:]])
    scores, levels = scored["scores"].astype(np.float64), channel_levels(scored["channel_scores"])
    return Calibration(readout, state, scores, start_threshold(config.threshold, scores), remembered, levels)
