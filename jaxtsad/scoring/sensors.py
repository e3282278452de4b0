"""Before scaling: stand-in values become missing, and running totals their rates. It runs in NumPy or JAX."""

from typing import Any

from flax import struct

from jaxtsad.data.measuring import no_reading, rates, without_stand_ins
from jaxtsad.scoring.chunks import Chunk, State


class Measuring(struct.PyTreeNode):
    """The fields are those of `Sensors`. A model with no stand-in and no total goes without this stage."""

    stand_ins: Any
    totals: Any

    def readings(self, raw: Any) -> Any:
        return without_stand_ins(raw, self.stand_ins)

    def init(self) -> State:
        return no_reading(len(self.totals))

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        rows = chunk.rows
        state, values = rates(self.readings(rows.values), rows.position, self.totals, state, chunk.count)
        return state, chunk.replace(rows=rows._replace(values=values))
