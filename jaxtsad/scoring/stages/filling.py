"""A missing cell takes its channel's last value. Rows that come from the host are scaled first."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.filling import forward_fill
from jaxtsad.data.preprocessing import scaled
from jaxtsad.scoring.chunks import Chunk, State
from jaxtsad.scoring.halo_exchange import accumulate


def _latest(earlier: State, later: State) -> State:
    values = jnp.where(later["seen"], later["values"], earlier["values"])
    return {"values": values, "seen": earlier["seen"] | later["seen"]}


class Filling(struct.PyTreeNode):
    """Fills the rows.

    Attributes:
        typical: (channels,) what stands in before a channel's first value.
        scaler, clip: for rows that the host has only centred.
    """

    typical: Any
    scaler: Any = None
    clip: Any = None

    @classmethod
    def of(cls, encoder: Encoder) -> "Filling":
        scaler = encoder.scaler.of_centred()
        return cls(scaler.typical, scaler, np.float32(encoder.clip))

    wait = 0

    def init(self) -> State:
        return {"values": self.typical, "seen": np.ones(self.typical.shape, bool)}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        rows, capacity = chunk.rows, chunk.capacity
        if rows.observed is None:
            rows = scaled(self.scaler, self.clip, rows)
        seen = rows.observed & chunk.real[:, None]

        def without_gaps() -> tuple[jax.Array, jax.Array]:
            return rows.values, jnp.where(seen[0], 0, capacity).astype(jnp.int32)

        def carried_forward() -> tuple[jax.Array, jax.Array]:
            first_seen = jnp.where(seen, jnp.arange(capacity)[:, None], capacity).min(0)
            return forward_fill(rows.values, seen), first_seen.astype(jnp.int32)

        # Gaps are rare, and the scan costs more than all else here.
        has_gaps = ((seen != seen[0]) & chunk.real[:, None]).any()
        values, first_seen = jax.lax.cond(has_gaps, carried_forward, without_gaps)
        summary = {"values": values[jnp.maximum(chunk.count - 1, 0)], "seen": first_seen < chunk.count}
        before, after = accumulate(_latest, state, summary, chunk)
        values = jnp.where(jnp.arange(capacity)[:, None] >= first_seen, values, before["values"])
        return after, chunk.replace(rows=rows._replace(values=values))
