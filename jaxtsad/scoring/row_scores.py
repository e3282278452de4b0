"""Residuals to smoothed row scores, as the rows arrive."""

from typing import Any

import jax
import numpy as np

from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.scoring.programs import readout_program
from jaxtsad.scoring.smoothing import reach, smooth
from jaxtsad.sharding import fetch

_BLOCK_ROWS = 2048
_LIVE_BLOCK_ROWS = 32


class RowScorer:
    """Runs the method's readout in blocks of one size, then smooths the mean of the channel scores."""

    def __init__(
        self,
        method: Method,
        config: Config,
        calibration: Params,
        state: Params,
        channels: int,
        live: bool = False,
    ) -> None:
        self.program, self.settings = readout_program(method, config), config.score
        self.calibration, self.state = jax.device_put((calibration, state))
        self.block = _LIVE_BLOCK_ROWS if live else _BLOCK_ROWS
        self.behind, self.ahead = reach(config.score)
        self.unsmoothed = np.zeros(0)  # The waiting rows' scores, after those that they look back on.
        self.waiting = np.zeros((0, channels), np.float32)

    def push(self, finished: tuple[np.ndarray, Rows] | None, last: bool) -> tuple[np.ndarray, np.ndarray]:
        """Scores and channel scores of the rows that are now final, given new residuals and their rows."""
        if finished is not None:
            channel_scores = self._read_out(*finished)
            self.waiting = np.concatenate([self.waiting, channel_scores])
            self.unsmoothed = np.concatenate([self.unsmoothed, channel_scores.mean(-1, dtype=np.float64)])
        count = max(len(self.waiting) - (0 if last else self.ahead), 0)
        first = len(self.unsmoothed) - len(self.waiting)
        scores = smooth(self.settings, self.unsmoothed)[first : first + count] if count else np.zeros(0)
        channel_scores, self.waiting = self.waiting[:count], self.waiting[count:]
        self.unsmoothed = self.unsmoothed[max(first + count - (0 if last else self.behind), 0) :]
        return scores, channel_scores

    def _read_out(self, residuals: np.ndarray, rows: Rows) -> np.ndarray:
        blocks = []
        for first in range(0, len(residuals), self.block):
            count = min(self.block, len(residuals) - first)
            index: Any = slice(first, first + count)
            if count < self.block:
                index = first + np.minimum(np.arange(self.block), count - 1)
            self.state, block = self.program(
                self.calibration, self.state, residuals[index], take_rows(rows, index), np.int32(count)
            )
            blocks.append(block)
        return np.concatenate([np.asarray(block) for block in blocks])[: len(residuals)]

    def snapshot(self) -> dict[str, Any]:
        return {"state": fetch(self.state), "unsmoothed": self.unsmoothed, "waiting": self.waiting}

    def restore(self, saved: dict[str, Any]) -> None:
        self.state = jax.device_put(saved["state"])
        self.unsmoothed, self.waiting = saved["unsmoothed"], saved["waiting"]
