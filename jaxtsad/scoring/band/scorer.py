"""The band as a pure function of raw rows, for a caller's own `jit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, State, varying_like
from jaxtsad.scoring.scorer import checked_rows
from jaxtsad_kernels.platforms import per_platform


class Bounds(NamedTuple):
    """(rows, channels) JAX arrays, in the units of `Result.signals`.

    Attributes:
        departures: each cell's distance from `expected`, scaled so that the bounds are at -3 and 3.
    """

    expected: jax.Array
    lower: jax.Array
    upper: jax.Array
    departures: jax.Array


class BandScorer(struct.PyTreeNode, eq=False):
    """The branch of the scorer that gives the band. It holds no row back. Its leaves were learned.

    Examples:
        >>> jax.jit(detector.band)(test).upper.shape
        (1000, 3)
    """

    stages: chain.Stages

    def __call__(self, values: Any, clock: Any = None) -> Bounds:
        """The band of a series. The arguments are those of `Scorer.__call__`."""
        return self.step(self.init(), values, clock)[1]

    def init(self) -> State:
        """A stream's first state. Its size never changes."""
        return _init(self.stages)

    def step(self, state: State, rows: Any, clock: Any = None, *, count: Any = None) -> tuple[State, Bounds]:
        """The next state, and the band of a stream's next rows. The arguments are those of `Scorer.step`."""
        channels = len(self.stages["filling"].typical)
        values, clock = checked_rows(channels, *(rows if isinstance(rows, tuple) else (rows, clock)))
        return _step(self.stages, state, values, clock, len(values) if count is None else count)


_init = jax.jit(chain.init)


@jax.jit
def _step(stages: chain.Stages, state: State, values: jax.Array, *rest: Any) -> tuple[State, Bounds]:
    state, (clock, count) = varying_like(values, (state, rest))
    values = values if values.dtype == np.float64 else values.astype(np.float32)
    chunk = Chunk((values, clock), count.clip(0, len(values)).astype(np.int32), False)
    state, band = per_platform(chain.step)(stages, state, chunk)
    scaler = stages["preprocessing"].scaler
    offset = jnp.where(scaler.known, scaler.offset.sum(0), jnp.nan)
    in_units = [band.rows[name] * scaler.scale + offset for name in ("expected", "lower", "upper")]
    return state, Bounds._make([*in_units, band.rows["departures"]])
