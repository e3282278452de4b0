"""The mean of the channel scores is smoothed over several time scales.

The result is the geometric mean of moving averages, one for each width in `score.smoothing`. The wide
ones gather weak evidence from a long event; the narrow ones keep a spike's peak on its own row.
"""

import functools
import math

import jax
import jax.numpy as jnp
from flax import struct

from jaxtsad.methods.record import Config
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static
from jaxtsad.scoring.halo_exchange import ends_series
from jaxtsad.scoring.history import look_back, start_history


def _moving_sum(values: jax.Array, width: int) -> jax.Array:
    """The sum of each `width` consecutive values, from sums of about the root of that many shifted slices.

    Each sum is taken afresh: a running one would carry a wild score's rounding error for ever.
    """

    def shifted_sum(terms: jax.Array, shifts: range, length: int) -> list[jax.Array]:
        return [functools.reduce(jnp.add, (terms[shift:][:length] for shift in shifts))] if shifts else []

    group, length = math.isqrt(width), len(values) - width + 1
    (groups,) = shifted_sum(values, range(group), len(values) - group + 1)
    grouped = width - width % group
    parts = shifted_sum(groups, range(0, grouped, group), length) + shifted_sum(
        values, range(grouped, width), length
    )
    return functools.reduce(jnp.add, parts)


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
        joined["scores"] = self._smooth(joined["scores"], reach - before, reach + chunk.count)
        waited = jnp.minimum(before, self.wait)
        final = rows_from(joined, self.wait - waited, capacity)
        count = jnp.maximum(waited + chunk.count - self.wait * ~chunk.last, 0)
        history["count"] = ~ends_series(chunk) * jnp.minimum(history["count"], reach)
        return history, chunk.replace(rows=final, count=count)

    def _smooth(self, scores: jax.Array, first: jax.Array, end: jax.Array) -> jax.Array:
        """From the row at `self.behind` on, as far as all averages reach. Rows `first` to `end` exist."""
        row = jnp.arange(len(scores))
        scores, row = (
            jnp.where((row >= first) & (row < end), scores, 0),
            row[self.behind : len(row) - self.wait],
        )
        means = []
        for behind, ahead in self.spans or [(0, 0)]:
            total = _moving_sum(scores[self.behind - behind :], behind + ahead + 1)[: len(row)]
            means.append(
                total / jnp.maximum(jnp.minimum(row + ahead + 1, end) - jnp.maximum(row - behind, first), 1)
            )
        if len(means) == 1:
            return means[0]
        positive = functools.reduce(jnp.minimum, means) > 0  # A root's slope at zero is infinite.
        logs = functools.reduce(jnp.add, (jnp.log(jnp.where(positive, mean, 1)) for mean in means))
        return jnp.where(positive, jnp.exp(logs / len(means)), 0)
