"""Stage 3: a missing cell takes its channel's last value."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.scoring.chunks import Chunk, State
from jaxtsad.scoring.lanes import accumulate


def _latest(earlier: State, later: State) -> State:
    values = jnp.where(later["seen"], later["values"], earlier["values"])
    return {"values": values, "seen": earlier["seen"] | later["seen"]}


class Filling(struct.PyTreeNode):
    """`typical` (channels,) stands in before a channel's first value."""

    typical: Any

    wait = 0

    def init(self) -> State:
        return {"values": self.typical, "seen": np.ones(self.typical.shape, bool)}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        rows, real = chunk.rows, chunk.real[:, None]
        cells = {"values": rows.values, "seen": rows.observed & real}
        # Gaps are rare, and the scan costs more than all else here.
        has_gaps = ((cells["seen"] != cells["seen"][0]) & real).any()
        cells = jax.lax.cond(has_gaps, lambda: _carried_forward(cells), lambda: cells)
        summary = jax.tree.map(lambda field: field[jnp.maximum(chunk.count - 1, 0)], cells)
        before, after = accumulate(_latest, state, summary, chunk)
        return after, chunk.replace(rows=rows._replace(values=_latest(before, cells)["values"]))


def _carried_forward(cells: State) -> State:
    latest = jax.lax.cummax(jnp.where(cells["seen"], jnp.arange(len(cells["seen"]))[:, None], -1))
    return {"values": jnp.take_along_axis(cells["values"], jnp.maximum(latest, 0), 0), "seen": latest >= 0}
