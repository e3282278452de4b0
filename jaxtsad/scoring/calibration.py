"""Setting the readout and the threshold from training rows."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from jaxtsad.data.rows import Rows
from jaxtsad.data.splitting import Split
from jaxtsad.methods.record import Params
from jaxtsad.scoring.band.model import Band
from jaxtsad.scoring.chain import Stages
from jaxtsad.scoring.driver import Driver, join
from jaxtsad.scoring.stages.memory import MemoryStage
from jaxtsad.scoring.stages.readout import ReadoutStage
from jaxtsad.scoring.stages.smoothing import Smoothing
from jaxtsad.scoring.stages.windows import Windows
from jaxtsad.scoring.thresholds import start_threshold


class Calibration(NamedTuple):
    """What scoring starts from, all in NumPy.

    Attributes:
        readout, readout_state: from the method's `Readout.calibrate`.
        scores: of the training rows that `threshold.source` names.
        threshold_state: from those scores.
        remembered: from the method's `Memory.remember`, if it has a memory.
        channel_levels: of those rows, for events. See `channel_levels`.
        band, bars: the band, and the fields of `events.band.bars.Bars`. Releases 1 and 2 saved neither.
    """

    readout: Params
    readout_state: Params
    scores: np.ndarray
    threshold_state: dict[str, np.ndarray]
    remembered: Params | None = None
    channel_levels: np.ndarray | None = None
    band: Band | None = None
    bars: dict[str, np.ndarray] | None = None


def channel_levels(channel_scores: np.ndarray) -> np.ndarray:
    """The rows' median highest channel score, a high mean of their others, and a rarely high highest.

    The highest of very few channels is often tiny, so theirs is taken as if there were four.
    """
    highest, total = channel_scores.max(1), channel_scores.sum(1, np.float64)
    others = (total - highest) / max(channel_scores.shape[1] - 1, 1)
    share = 0.5 ** min(channel_scores.shape[1] / 4, 1)
    return np.array([np.quantile(highest, share), np.quantile(others, 0.99), np.quantile(highest, 0.999)])


def _smoothing(windows: Windows, remembered: Params | None) -> Any:
    smoothing, memory = Smoothing.of(windows.config.score, windows.channels), windows.method.memory
    if not (remembered and memory):
        return smoothing
    return MemoryStage.of(memory, windows.config, remembered, smoothing)


def row_stages(windows: Windows, readout: Params, state: Params, remembered: Params | None) -> dict[str, Any]:
    """The stages from residuals to row scores."""
    reading = ReadoutStage(readout, state, windows.method, windows.config, bool(remembered))
    return {"readout": reading, "smoothing": _smoothing(windows, remembered)}


def _compile(stages: Stages, windows: Windows, mesh: Mesh, rows: Any) -> None:
    """Compiles stages that follow `windows`, for a tree of rows like these."""
    Driver([stages], mesh, windows.chunk_rows + windows.wait).compile(rows)


def _compile_memory(windows: Windows, remembered: Params | None, rows: Rows, mesh: Mesh) -> None:
    """It takes longest, and needs only the shapes of the readout's scores and emphasis."""
    if remembered:
        read = rows._replace(targets=None), rows.values, rows.values[:, 0]
        _compile({"smoothing": _smoothing(windows, remembered)}, windows, mesh, read)


def calibrate(config: ConfigDict, windows: Windows, reference: Split, mesh: Mesh) -> Calibration:
    """Calibrates the readout, then the threshold, with the programs that scoring will use."""
    method, settings = windows.method, windows.config
    reference = reference.latest(config.score.calibration_rows, config.window)
    for_readout = len(reference.held_out) + len(reference.trained) * method.readout.uses_trained_rows
    for_threshold = len(reference.held_out) + len(reference.trained) * (config.threshold.source == "all")
    pieces = [*reference.trained, *reference.held_out][-max(for_readout, for_threshold) :]
    driver = Driver([{"windows": windows}], mesh, windows.chunk_rows)
    with ThreadPoolExecutor(1) as beside:  # Tracing, and the work in NumPy, leave a core idle.
        remembering = beside.submit(
            lambda: (method.memory and method.memory.remember(settings, pieces)) or None
        )
        beside.submit(lambda: _compile_memory(windows, remembering.result(), pieces[0], mesh))
        finished = [driver.run_series(piece) for piece in pieces]
        rows, residuals = join(finished[-for_readout:])
        readout, state = jax.tree.map(np.asarray, method.readout.calibrate(settings, residuals, rows))
        remembered = remembering.result()
        stages = row_stages(windows, readout, state, remembered)
        _compile({"readout": stages["readout"]}, windows, mesh, finished[0])
    driver = Driver([stages], mesh, windows.chunk_rows + windows.wait)
    scored = join([driver.run_series(piece) for piece in finished[-for_threshold:]])
    scores, levels = scored["scores"].astype(np.float64), channel_levels(scored["channel_scores"])
    return Calibration(readout, state, scores, start_threshold(config.threshold, scores), remembered, levels)
