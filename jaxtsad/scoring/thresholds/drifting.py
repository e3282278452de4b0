"""A threshold that rises with the level of the recent scores, after SPOT with drift (Siffer et al., 2017).

A sudden step is flagged when it happens. Within 500 rows it becomes the new normal, and only what stands
out from it is flagged. The scores themselves stay high.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.scoring.chunks import Chunk, State
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.thresholds.spot import ROUNDING

MEMORY_ROWS = 2000
SHORT_MEMORY_ROWS = 500  # Lets the threshold fall back soon after a long event.
REFRESH_ROWS = 32
LEVEL = 0.75  # The quantile that stands for the scores' level.
GAIN = 2.5  # Scores that have risen also spread more widely, so the threshold rises faster than their level.
MOST_ALARMS = 3  # Times q: the largest share of the calibration rows that may be taken for anomalies.
_PART_ROWS = 125


def _level(scores: Any) -> Any:
    """Along the last axis, in NumPy or JAX."""
    rank = int(LEVEL * (scores.shape[-1] - 1))
    return np.partition(scores, rank)[..., rank] if isinstance(scores, np.ndarray) else _select(scores, rank)


def _select(values: jax.Array, rank: int) -> jax.Array:
    """The value of a rank, by bisection on the floats' ordered bits, which is far cheaper than sorting."""

    def ordered(bits: jax.Array) -> jax.Array:
        return jnp.where(bits < 0, bits ^ np.int32(2**31 - 1), bits)

    keys = ordered(jax.lax.stop_gradient(values).view(jnp.int32))

    def try_bit(found: jax.Array, bit: jax.Array) -> tuple[jax.Array, None]:
        # Parts are added while they are compared, so that few marks are ever stored.
        parts = (keys[..., first : first + _PART_ROWS] for first in range(0, keys.shape[-1], _PART_ROWS))
        marks = ((part < (found + bit)[..., None]).astype(jnp.int32) for part in parts)
        below = functools.reduce(jnp.add, marks).astype(jnp.float32).sum(-1)
        return jnp.where(below <= rank, found + bit, found), None

    bits = (1 << np.arange(31, -1, -1)).astype(np.int32)
    return ordered(jax.lax.scan(try_bit, keys[..., 0] * 0 + bits[0], jnp.asarray(bits))[0]).view(jnp.float32)


def _threshold(lowest: Any, usual: Any, recent: Any) -> Any:
    xp = recent.__array_namespace__()
    level = xp.minimum(_level(recent), _level(recent[..., -SHORT_MEMORY_ROWS:]))
    return lowest + GAIN * xp.maximum(level - usual, 0)


def start_drifting(scores: np.ndarray, q: float, tail: str = "median", caution_rows: int = 0) -> State:
    """What `DriftingThreshold` starts from, after (rows,) calibration scores.

    The threshold never falls below their 1 - q quantile, unless their tail is heavier than an
    exponential one: such a tail is likely to hold anomalies. `tail` says what that one is fitted to:
    the "median", for scores that start at zero, or the median and the upper "quartile". Few rows have
    shown little of the tail, so the start is raised by the share `caution_rows / rows`.
    """
    median, quartile, low, high = np.quantile(scores, [0.5, 0.75, max(1 - MOST_ALARMS * q, 0), 1 - q])
    halving = median if tail == "median" else quartile - median  # The rise that halves the share above.
    lowest, usual = np.clip(median - halving - halving * np.log2(q), low, high), _level(scores)
    state = {
        "lowest": np.array(lowest + (ROUNDING + caution_rows / len(scores)) * abs(lowest)),
        "usual": np.array(usual),
        "recent": np.concatenate([np.full(MEMORY_ROWS, usual), scores])[-MEMORY_ROWS:],
    }
    return state | {"threshold": np.array(_threshold(state["lowest"], usual, state["recent"]))}


class DriftingThreshold(struct.PyTreeNode):
    """The threshold stage. It is refreshed every `REFRESH_ROWS` rows of the stream.

    Attributes:
        recent: the last calibration scores: those that a refresh reads, after a block of any others.
    """

    lowest: Any
    usual: Any
    recent: Any

    wait = 0

    @classmethod
    def of(cls, start: State) -> "DriftingThreshold":
        recent = np.pad(start["recent"], (REFRESH_ROWS, 0))
        return cls(*(np.asarray(field, np.float32) for field in (start["lowest"], start["usual"], recent)))

    def init(self) -> State:
        return start_history(self.recent)

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        scores, before, history = look_back(state, chunk.replace(rows=chunk.rows["scores"]))
        since = before % REFRESH_ROWS
        refreshes = np.arange(0, chunk.capacity + REFRESH_ROWS - 1, REFRESH_ROWS) - since
        recent = jax.vmap(jax.lax.dynamic_slice_in_dim, (None, 0, None))(
            scores, REFRESH_ROWS + refreshes, MEMORY_ROWS
        )
        in_force = (since + jnp.arange(chunk.capacity)) // REFRESH_ROWS
        thresholds = _threshold(self.lowest, self.usual, recent)[in_force]
        history["count"] %= REFRESH_ROWS
        return history, chunk.replace(rows=chunk.rows | {"thresholds": thresholds})
