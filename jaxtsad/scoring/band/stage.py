"""The band as a stage of the scorer. It takes filled, scaled rows, and holds none back."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from jaxtsad.scoring.band.model import LONGEST_STEP, Band
from jaxtsad.scoring.band.parts.arrays import row_before, running_max
from jaxtsad.scoring.band.parts.blocks import BLOCK_ROWS, summarise
from jaxtsad.scoring.band.parts.following import EARLY_ROWS, FRESH_ROWS, Followed, first_state, follow
from jaxtsad.scoring.band.parts.jumps import JUMP_ROWS
from jaxtsad.scoring.chunks import Chunk, State, blank, rows_from, static

_NO_POSITION = np.int32(-(2**30))


class BandStage(struct.PyTreeNode):
    """Runs a `Band`.

    Attributes:
        kernels: the `implementation` of the loop over blocks.
    """

    band: Band
    kernels: str | None = static(default=None)

    wait = 0

    def init(self) -> State:
        """`latest` has the last block's worth of rows, of which `held` are in a block that is not whole."""
        nothing, modes = blank(BLOCK_ROWS, len(self.band.following.gain)), self.band.context.modes
        age = blank(BLOCK_ROWS, 1, dtype=np.int32)
        return {
            "position": _NO_POSITION,
            "modes": {} if modes is None else modes.start(),
            "held": np.int32(0),
            "latest": {"errors": nothing, "spread": 1 + nothing, "observed": nothing > 0, "age": age},
            "following": first_state(self.band.following),
        }

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `Rows`, and gives a dict of (rows, channels) arrays, in scaled units.

        They are `expected`, `lower` and `upper`; `departures` (see `tails.py`); `jumps`, which are departures
        from the last few rows; and `accepted`, which marks the rows just after a change became the new
        normal. `steps` is (rows,): the positions since the row before, which is 1 unless rows are absent.
        """
        band, rows, channels = self.band, chunk.rows, chunk.rows.values.shape[1]
        before = row_before(state["position"], rows.position)
        steps = jnp.where(before == _NO_POSITION, 0, rows.position - before)
        broken = (before == _NO_POSITION) | (abs(steps) > LONGEST_STEP)
        age = _ages(state["latest"]["age"][-1], broken)

        if band.growth is not None:
            rows = rows._replace(values=band.growth.remove(rows.values, rows.position))
        modes, usual, spread = band.context.at(state["modes"], rows, broken)
        errors, observed = rows.values - usual, rows.observed
        recent = jnp.concatenate([state["latest"]["errors"][-JUMP_ROWS:, :channels], errors])
        jumps = band.jumps.of(recent, spread[:, :channels]) * (age >= JUMP_ROWS)
        if band.relations is not None:
            errors, observed = band.relations.beside(errors, observed)
        spread += band.following.roaming * (age < FRESH_ROWS)
        cells = {"errors": errors, "spread": spread, "observed": observed, "age": age}
        after, followed = self._follow(state, cells, chunk.count)

        found = band.bounds(errors, spread, observed, followed)
        for name in ("expected", "lower", "upper"):
            found[name] += usual
            if band.growth is not None:
                found[name] = band.growth.restore(found[name], rows.position)
        found |= {"jumps": jumps / followed["width"][:, :channels], "steps": steps}
        position = _last_row(state["position"], rows.position, chunk.count)
        after["position"] = jnp.where(chunk.last, _NO_POSITION, position)
        after["modes"] = _last_row(state["modes"], modes, chunk.count)
        return after, chunk.replace(rows=found)

    def _follow(self, state: State, cells: dict[str, Any], count: Any) -> tuple[State, dict[str, Any]]:
        """The next state, and for each row the state of following before its block."""
        held, length = state["held"], len(cells["errors"])
        blocks = -(-length // BLOCK_ROWS) + 1  # The last is never whole, so the state before it is the next.

        def joined(old: jax.Array, new: jax.Array) -> jax.Array:
            room = jnp.ones((blocks * BLOCK_ROWS - length, new.shape[1]), new.dtype)
            return jnp.concatenate([old, new, room])

        cells = jax.tree.map(joined, state["latest"], cells)
        summaries = summarise(**rows_from(cells, BLOCK_ROWS - held, blocks * BLOCK_ROWS))
        whole = (jnp.arange(blocks) < (held + count) // BLOCK_ROWS)[:, None]
        summaries = summaries._replace(seen=summaries.seen * whole)
        before = follow(self.band.following, self.band.tails, state["following"], summaries, self.kernels)
        followed = {
            name: rows_from(jnp.repeat(before[:, field], BLOCK_ROWS, 0), held, length)
            for field, name in enumerate(Followed._fields[:4])
        }
        latest = rows_from(cells, count, BLOCK_ROWS)
        return {"held": (held + count) % BLOCK_ROWS, "latest": latest, "following": before[-1]}, followed


def _ages(before: jax.Array, broken: jax.Array) -> jax.Array:
    """(rows, 1) the rows since the latest that is `broken`, as far as that matters."""
    row = jnp.arange(len(broken), dtype=np.int32)
    return jnp.minimum(row - running_max(jnp.where(broken, row, -1 - before)), EARLY_ROWS)[:, None]


def _last_row(before: Any, rows: Any, count: Any) -> Any:
    """Of each array, the last of `count` rows; or what came before them, if there are none."""
    last = jnp.maximum(count - 1, 0)
    return jax.tree.map(lambda old, new: jnp.where(count > 0, new[last], old), before, rows)
