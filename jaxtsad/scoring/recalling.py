"""Stage 6 for a method with a memory: the rows are compared with it while their scores are smoothed.

The two run side by side and hold back the same rows, so that each has the whole look-ahead.
"""

import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.methods.record import Config, Memory, Params, Stretch
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.lanes import ends_series
from jaxtsad.scoring.smoothing import Smoothing


class Recalling(struct.PyTreeNode):
    """`remembered` is from `Memory.remember`."""

    remembered: Params
    smoothing: Smoothing
    memory: Memory = static()
    config: Config = static()

    @classmethod
    def of(cls, memory: Memory, config: Config, remembered: Params, smoothing: Smoothing) -> "Recalling":
        wait = min(config.score.lookahead, memory.reach(config).rows)
        return cls(remembered, smoothing.replace(least_wait=wait, floor=memory.floor), memory, config)

    @property
    def wait(self) -> int:
        return self.smoothing.wait

    def init(self) -> State:
        kept, channels = sum(self.memory.reach(self.config)) + self.wait, self.smoothing.channels
        rows = {
            "values": blank(kept, channels),
            "observed": blank(kept, channels, dtype=bool),
            "position": blank(kept, dtype=np.int32),
            "emphasis": blank(kept),
        }
        return {"smoothing": self.smoothing.init(), "history": start_history(rows)}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `(Rows, channel scores, emphasis)`, and gives what `Smoothing` does."""
        (rows, channel_scores, emphasis), (behind, grid) = chunk.rows, self.memory.reach(self.config)
        smoothing, smoothed = self.smoothing.step(state["smoothing"], chunk.replace(rows=channel_scores))
        fields = {
            "values": rows.values,
            "observed": rows.observed,
            "position": rows.position,
            "emphasis": emphasis,
        }
        joined, before, history = look_back(state["history"], chunk.replace(rows=fields))

        # Rows are numbered from the stream's first, so that the grid is the same however it is cut.
        kept, first = behind + grid + self.wait, jnp.maximum(before - self.wait, 0)
        start = first - first % grid - behind
        length = behind + (smoothed.capacity + 2 * grid - 2) // grid * grid
        stretch = rows_from(padded(joined, self.wait + 2 * grid), start - before + kept, length)
        number = start + jnp.arange(length)
        exists = (number >= 0) & (number < before + chunk.count)
        recalled = self.memory.recall(self.config, self.remembered, Stretch(**stretch, exists=exists))
        recalled = rows_from(recalled, first % grid, smoothed.capacity)
        blended = self.memory.blend(self.config, self.remembered, smoothed.rows, recalled)

        spare = jnp.maximum(history["count"] - kept, 0) // grid * grid
        history["count"] = ~ends_series(chunk) * (history["count"] - spare)
        return {"smoothing": smoothing, "history": history}, smoothed.replace(rows=blended)
