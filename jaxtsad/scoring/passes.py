"""One pass over a series: raw rows in; scores, channel scores and thresholds out.

Batch scoring and streams both run this, which is why they agree.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import Cursor
from jaxtsad.data.rows import Rows
from jaxtsad.data.series import Series
from jaxtsad.scoring.model import Model
from jaxtsad.scoring.row_scores import RowScorer
from jaxtsad.scoring.runner import Runner
from jaxtsad.scoring.thresholds import advance_threshold
from jaxtsad.scoring.windows import Cutter


class Scored(NamedTuple):
    """Rows that are final."""

    scores: np.ndarray
    channel_scores: np.ndarray
    thresholds: np.ndarray


class Pass:
    """The state between the parts of a series. Its size does not grow with their number."""

    def __init__(self, model: Model, runner: Runner, first_row: int | None, live: bool = False) -> None:
        config, calibration = frozen(model.config), model.calibration
        self.encoder, self.threshold_settings = model.encoder, model.config.threshold
        self.cursor = model.encoder.start(first_row)
        self.cutter = Cutter(model.method, config, runner)
        self.row_scorer = RowScorer(
            model.method,
            config,
            calibration.readout,
            calibration.readout_state,
            len(self.encoder.columns),
            live,
        )
        self.threshold_state = calibration.threshold_state
        self.filled_cells = 0

    def push(self, part: Series, last: bool) -> Scored:
        """Takes the next rows, and returns those that are now final: all of them, if `last`."""
        return self.finish(self.cutter.push(self.encode(part), last), last)

    def encode(self, part: Series) -> Rows:
        rows, self.cursor = self.encoder.encode(part, self.cursor)
        self.filled_cells += int(np.count_nonzero(self.encoder.scaler.known & ~rows.observed))
        return rows

    def finish(self, finished: tuple[np.ndarray, Rows] | None, last: bool) -> Scored:
        scores, channel_scores = self.row_scorer.push(finished, last)
        self.threshold_state, thresholds = advance_threshold(
            self.threshold_settings, self.threshold_state, scores
        )
        return Scored(scores, channel_scores, thresholds)

    def snapshot(self) -> dict[str, Any]:
        return {
            "cursor": self.cursor._asdict(),
            "windows": self.cutter.snapshot(),
            "rows": self.row_scorer.snapshot(),
            "threshold": self.threshold_state,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.cursor, self.threshold_state = Cursor(**saved["cursor"]), saved["threshold"]
        self.cutter.restore(saved["windows"])
        self.row_scorer.restore(saved["rows"])


def gather(parts: Iterable[Any], rows: int) -> Any:
    """Trees of consecutive rows as one tree of `rows` rows, without holding the parts."""
    whole, first = None, 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda leaf: np.empty((rows, *leaf.shape[1:]), leaf.dtype), part)
        for target, leaf in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[first : first + len(leaf)] = leaf
        first += len(leaf)
    return whole
