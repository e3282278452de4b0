"""The method's readout turns residuals into channel scores, and follows drift if it does."""

import jax.numpy as jnp
from flax import struct

from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.scoring.chunks import Chunk, State, static
from jaxtsad.scoring.halo_exchange import relay

_LARGEST_SCORE = 1e30  # A model that overflows on a row has certainly not seen its like.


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
        (rows, residuals), apply = chunk.rows, self.method.readout.apply
        state, scores = relay(
            lambda now: apply(self.config, self.calibration, now, residuals, rows, chunk.count), state, chunk
        )
        scores, emphasis = scores if isinstance(scores, tuple) else (scores, jnp.zeros(len(scores)))
        scores = jnp.minimum(jnp.nan_to_num(scores, nan=_LARGEST_SCORE), _LARGEST_SCORE)
        scores = jnp.where(rows.observed, scores, 0).astype(jnp.float32)
        return state, chunk.replace(
            rows=(rows, scores, jnp.nan_to_num(emphasis)) if self.keeps_rows else scores
        )
