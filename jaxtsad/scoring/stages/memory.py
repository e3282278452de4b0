"""For a method with a memory, the rows are compared with it while their scores are smoothed.

The two run side by side and hold back the same rows, so that each has the whole look-ahead.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.methods.record import Config, Memory, Params, Stretch
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static, varying_like
from jaxtsad.scoring.halo_exchange import accumulate, ends_series
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.stages.smoothing import Smoothing

_MOST_PUSHED_ROWS = 64
_VECTOR = 16


def _later(earlier: State, later: State) -> State:
    entry = jax.tree.map(lambda old, new: jnp.where(later["any"], new, old), earlier["entry"], later["entry"])
    return {"any": earlier["any"] | later["any"], "entry": entry}


class MemoryStage(struct.PyTreeNode):
    """`remembered` is from `Memory.remember`."""

    remembered: Params
    smoothing: Smoothing
    memory: Memory = static()
    config: Config = static()

    @classmethod
    def of(cls, memory: Memory, config: Config, remembered: Params, smoothing: Smoothing) -> "MemoryStage":
        wait = min(config.score.lookahead, memory.reach(config).rows)
        return cls(remembered, smoothing.replace(least_wait=wait, floor=memory.floor), memory, config)

    @property
    def wait(self) -> int:
        return self.smoothing.wait

    def init(self) -> State:
        kept, channels = sum(self.memory.reach(self.config)[:2]) + self.wait, self.smoothing.channels
        rows = {
            "values": blank(kept, channels),
            "observed": blank(kept, channels, dtype=bool),
            "position": blank(kept, dtype=np.int32),
            "emphasis": blank(kept),
        }
        return {
            "smoothing": self.smoothing.init(),
            "history": start_history(rows),
            "latest": self.memory.nothing(channels),
        }

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `(Rows, channel scores, emphasis)`, and gives what `Smoothing` does."""
        (rows, channel_scores, emphasis), (behind, grid, _) = chunk.rows, self.memory.reach(self.config)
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
        steps = (smoothed.capacity + 2 * grid - 2) // grid
        # With the context's last step they fill whole vectors, since padding them later would be slow.
        steps += -(steps + 1) % (_VECTOR if steps >= _VECTOR // 2 else _VECTOR // 2)
        length = behind + steps * grid
        stretch = rows_from(padded(joined, length - behind - chunk.capacity), start - before + kept, length)
        number = start + jnp.arange(length)
        exists = (number >= 0) & (number < before + chunk.count)
        searched = Stretch(stretch["values"], stretch["observed"], stretch["position"], exists)
        recalled, latest = self._recall(searched, first % grid, smoothed, state["latest"])
        own = rows_from(stretch, behind + first % grid, smoothed.capacity)
        blended = self.memory.blend(self.config, self.remembered, smoothed.rows, recalled, own)

        spare = jnp.maximum(history["count"] - kept, 0) // grid * grid
        history["count"] = ~ends_series(chunk) * (history["count"] - spare)
        return {"smoothing": smoothing, "history": history, "latest": latest}, smoothed.replace(rows=blended)

    def _recall(self, stretch: Stretch, first: jax.Array, due: Chunk, latest: Any) -> tuple[Any, Any]:
        """An entry for each row that is `due`, from row `first` after the context; and the last one."""
        behind, _, stride = self.memory.reach(self.config)

        def search() -> Any:
            return self.memory.recall(self.config, self.remembered, stretch)

        def repeat_latest() -> Any:
            strides = (len(stretch.exists) - behind) // stride
            return varying_like(
                first, jax.tree.map(lambda entry: jnp.repeat(entry[None], strides, 0), latest)
            )

        if due.shard_axes or due.members or due.capacity - self.wait > _MOST_PUSHED_ROWS:
            entries = search()
        else:  # Most rows that are pushed alone lie in the stride of the row before.
            entries = jax.lax.cond(-first % stride < due.count, search, repeat_latest)
        recalled = rows_from(jax.tree.map(lambda part: part.repeat(stride, 0), entries), first, due.capacity)
        last = jnp.maximum(first + due.count - 1, 0) // stride
        newest = {"any": due.count > 0, "entry": jax.tree.map(lambda part: part[last], entries)}
        return recalled, accumulate(_later, {"any": True, "entry": latest}, newest, due)[1]["entry"]
