"""Stage 2: raw cells to scaled ones. It runs in JAX, or in NumPy, whose float64 suits a large counter."""

from typing import Any

import numpy as np
from flax import struct

from jaxtsad.data.encoding import Encoder
from jaxtsad.scoring.chunks import Chunk, State, static

_LARGEST, _SMALLEST = np.finfo(np.float32).max, np.finfo(np.float32).tiny


class Units(struct.PyTreeNode):
    """`(raw - offset) / scale`, within +-`clip`. A cell that is not finite becomes an unobserved 0.

    Attributes:
        offset: (terms, channels). Their sum holds more digits than one float32 does.
        known: (channels,) false for a channel that was empty in training.
    """

    offset: Any
    scale: Any
    known: Any
    clip: float = static()

    @classmethod
    def in_float64(cls, encoder: Encoder) -> "Units":
        return cls(encoder.scaler.offset[None], encoder.scaler.scale, encoder.scaler.known, encoder.clip)

    @classmethod
    def in_float32(cls, encoder: Encoder) -> "Units":
        offset = encoder.scaler.offset.clip(-_LARGEST, _LARGEST)
        terms = np.stack([offset, offset - offset.astype(np.float32)]).astype(np.float32)
        scale = encoder.scaler.scale.clip(_SMALLEST, _LARGEST).astype(np.float32)
        return cls(terms, scale, encoder.scaler.known, encoder.clip)

    def init(self) -> State:
        return {}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        raw = chunk.rows.values
        xp = raw.__array_namespace__()
        observed = xp.isfinite(raw) & self.known
        scaled = xp.where(observed, raw, self.offset[0])
        with np.errstate(over="ignore"):
            for term in self.offset:
                scaled -= term
            scaled /= self.scale
        values = scaled.clip(-self.clip, self.clip).astype(np.float32)
        return state, chunk.replace(rows=chunk.rows._replace(values=values, observed=observed))
