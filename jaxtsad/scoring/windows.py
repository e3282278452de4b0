"""Which window scores which rows, as the rows arrive."""

from typing import Any

import jax
import numpy as np

from jaxtsad.data.rows import Rows, join_rows, take_rows
from jaxtsad.methods.record import Config, Method
from jaxtsad.scoring.runner import Runner, Windows


class Cutter:
    """Cuts a series into blocks of `score.stride` rows, each scored by the window around it.

    A block ends `score.margin` rows before its window does. At the two ends of the series the window
    moves inwards, so it holds real rows; a causal method's stays put, over repeated edge rows.
    """

    def __init__(self, method: Method, config: Config, runner: Runner) -> None:
        self.runner, self.causal = runner, method.causal(config)
        self.window, self.stride = config.window, config.score.stride
        self.lead = config.window - config.score.stride - config.score.margin
        self.recent: Rows | None = None
        self.received = self.done = 0

    def push(self, rows: Rows, last: bool) -> tuple[Any, Rows] | None:
        """The runner's output for the rows that are now final, and those rows; None if there are none."""
        self.received += len(rows.values)
        recent = rows if self.recent is None else join_rows([self.recent, rows])
        base, first, end = self.received - len(recent.values), self.done, self._final_rows(last)
        finished = None
        if end > first:
            blocks = np.arange(first // self.stride, -(-end // self.stride)) * self.stride
            starts = blocks - self.lead
            if not self.causal:
                starts = starts.clip(0, max(self.received - self.window, 0))
            output = self.runner(recent, Windows(starts - base, blocks - starts, starts + self.window))
            kept = slice(first - blocks[0], end - blocks[0])
            finished = (
                jax.tree.map(lambda part: part[kept], output),
                take_rows(recent, slice(first - base, end - base)),
            )
            self.done = end
        needed = min(self.done // self.stride * self.stride - self.lead, self.received - self.window)
        self.recent = take_rows(recent, slice(max(needed - base, 0), None))
        if last:
            self.recent, self.received, self.done = None, 0, 0
        return finished

    def _final_rows(self, last: bool) -> int:
        if last or self.causal:
            return self.received
        if self.received < self.window:
            return 0
        return ((self.received - self.window + self.lead) // self.stride + 1) * self.stride

    def snapshot(self) -> dict[str, Any]:
        recent = None if self.recent is None else list(self.recent)
        return {"recent": recent, "received": self.received, "done": self.done}

    def restore(self, saved: dict[str, Any]) -> None:
        self.recent = None if saved["recent"] is None else Rows(*saved["recent"])
        self.received, self.done = saved["received"], saved["done"]
