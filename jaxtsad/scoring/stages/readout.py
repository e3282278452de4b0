"""The method's readout turns residuals into channel scores, and follows drift if it does."""

import functools
from typing import Any

import jax.numpy as jnp
from flax import struct

from jaxtsad.methods.record import Config, Method, Params, Shards
from jaxtsad.scoring.chunks import Chunk, State, static
from jaxtsad.scoring.halo_exchange import accumulate, relay
from jaxtsad.scoring.history import look_back

_LARGEST_SCORE = 1e30  # A model that overflows on a row has certainly not seen its like.


def shards_of(chunk: Chunk) -> Shards:
    return Shards(
        functools.partial(accumulate, chunk=chunk),
        lambda history, rows: look_back(history, chunk.replace(rows=rows)),
        functools.partial(relay, chunk=chunk),
    )


class ReadoutStage(struct.PyTreeNode):
    """Filled cells score zero, and every score is finite.

    Attributes:
        calibration, start: from `Readout.calibrate`.
        keeps_rows: whether to give `(Rows, scores, emphasis)`, for a memory.
    """

    calibration: Params
    start: Params
    method: Method = static()
    config: Config = static()
    keeps_rows: bool = static(default=False)

    wait = 0

    def init(self) -> State:
        return self.start

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `(Rows, residuals)`, and gives (rows, channels) scores."""
        (rows, residuals), readout = chunk.rows, self.method.readout

        def apply(state: State, inputs: Any, *shards: Shards) -> Any:
            return readout.apply(self.config, inputs[0], state, *inputs[1:], *shards)

        inputs = self.calibration, residuals, rows, chunk.count
        state, scores = (
            apply(state, inputs, shards_of(chunk))
            if readout.takes_shards
            else relay(apply, state, inputs, chunk)
        )
        scores, emphasis = scores if isinstance(scores, tuple) else (scores, jnp.zeros(len(scores)))
        scores = jnp.minimum(jnp.nan_to_num(scores, nan=_LARGEST_SCORE), _LARGEST_SCORE)
        scores = jnp.where(rows.observed, scores, 0).astype(jnp.float32)
        return state, chunk.replace(
            rows=(rows, scores, jnp.nan_to_num(emphasis)) if self.keeps_rows else scores
        )
