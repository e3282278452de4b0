"""The mean of the channel scores is smoothed over several time scales.

The result is the geometric mean of moving averages, one for each width in `score.smoothing`. The wide
ones gather weak evidence from a long event; the narrow ones keep a spike's peak on its own row.
"""

import jax
import jax.numpy as jnp
from flax import struct

from jaxtsad.methods.record import Config
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static
from jaxtsad.scoring.halo_exchange import ends_series
from jaxtsad.scoring.history import look_back, start_history


class Smoothing(struct.PyTreeNode):
    """`spans` holds each average's rows behind and ahead. Near the ends, it takes the rows that there are."""

    spans: tuple[tuple[int, int], ...] = static()
    channels: int = static()
    least_wait: int = static(default=0)
    floor: float = static(default=0.0)

    @classmethod
    def of(cls, settings: Config, channels: int) -> "Smoothing":
        """Under `config.score`: centred averages, as far as `score.lookahead` allows."""
        aheads = [(width, min((width - 1) // 2, settings.lookahead)) for width in settings.smoothing]
        return cls(tuple((width - 1 - ahead, ahead) for width, ahead in aheads), channels)

    @property
    def behind(self) -> int:
        return max((behind for behind, _ in self.spans), default=0)

    @property
    def wait(self) -> int:
        return max([self.least_wait, *(ahead for _, ahead in self.spans)])

    def init(self) -> State:
        waiting = blank(self.wait, self.channels)
        return start_history({"scores": blank(self.behind + self.wait), "channel_scores": waiting})

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes (rows, channels) scores, and gives a dict of `scores` and `channel_scores`."""
        arrived = {"scores": chunk.rows.mean(-1) + self.floor, "channel_scores": chunk.rows}
        joined, before, history = look_back(state, chunk.replace(rows=arrived))
        reach, capacity = self.behind + self.wait, chunk.capacity + self.wait
        joined = padded(joined, 2 * self.wait)
        row = jnp.arange(len(joined["scores"])) - reach
        joined["scores"] = self._smooth(joined["scores"], (row >= -before) & (row < chunk.count))
        waited = jnp.minimum(before, self.wait)
        final = rows_from(joined, self.wait - waited, capacity)
        count = jnp.maximum(waited + chunk.count - self.wait * ~chunk.last, 0)
        history["count"] = ~ends_series(chunk) * jnp.minimum(history["count"], reach)
        return history, chunk.replace(rows=final, count=count)

    def _smooth(self, scores: jax.Array, exists: jax.Array) -> jax.Array:
        """From the row at `self.behind` on."""
        smoothed = jnp.ones_like(scores) if self.spans else scores
        terms = jnp.stack([jnp.where(exists, scores, 0), exists.astype(scores.dtype)])
        for span in self.spans:
            # Each sum is taken afresh: a running one would carry a wild score's rounding error for ever.
            total, rows = jax.lax.reduce_window(
                terms, 0.0, jax.lax.add, (1, sum(span) + 1), (1, 1), ((0, 0), span)
            )
            mean = total / jnp.maximum(rows, 1)
            if len(self.spans) > 1:  # A root's slope at zero is infinite.
                mean = jnp.where(mean > 0, jnp.where(mean > 0, mean, 1) ** (1 / len(self.spans)), 0)
            smoothed *= mean
        return smoothed[self.behind :]
