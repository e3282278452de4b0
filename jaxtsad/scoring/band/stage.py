"""The band as a stage of the scorer. It takes filled, scaled rows, and holds none back."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.season.fitting import Season
from jaxtsad.scoring.band.arrays import product, row_before, running_max
from jaxtsad.scoring.band.following import BLOCK_ROWS, FRESH_ROWS, Following, summarise
from jaxtsad.scoring.band.growth import Growth
from jaxtsad.scoring.band.jumps import JUMP_ROWS, Jumps
from jaxtsad.scoring.band.modes import Modes
from jaxtsad.scoring.band.months import Months
from jaxtsad.scoring.band.relations import Relations
from jaxtsad.scoring.band.tails import BOUND, Tails
from jaxtsad.scoring.chunks import Chunk, State, blank, rows_from, varying_like

LONGEST_STEP = 4  # Positions. After a longer step from one row to the next, anything may have changed.
_NO_POSITION = np.int32(-(2**30))
_OLD = 2**20


class Band(NamedTuple):
    """What was learned of each channel. A part that no channel needs is None, and costs nothing.

    Errors are followed in *columns*: one for each channel, and then one for each relation.

    Attributes:
        season: its profile has each channel's usual value, and then each column's spread.
        longest_step: the most positions from one training row to the next.
    """

    season: Season
    tails: Tails
    jumps: Jumps
    following: Following
    longest_step: Any
    growth: Growth | None = None
    months: Months | None = None
    modes: Modes | None = None
    relations: Relations | None = None

    @property
    def wait(self) -> int:
        return 0

    def special_channels(self, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """Which channels follow an operating mode, and which grow or follow the month."""
        switching, changing = np.zeros((2, channels), bool)
        if self.modes is not None:
            switching |= self.modes.follows.any(0)
        if self.growth is not None:
            changing |= self.growth.slope != 0
        if self.months is not None:
            changing |= self.months.effects.any(0)
        return switching, changing

    def init(self) -> State:
        columns = len(self.following.gain)
        nothing, age = blank(BLOCK_ROWS, columns), blank(BLOCK_ROWS, 1, dtype=np.int32)
        state = {
            "position": _NO_POSITION,
            "held": np.int32(0),
            "latest": {"errors": nothing, "spread": 1 + nothing, "observed": nothing > 0, "age": age},
            "following": self.following.start(),
        }
        return state | ({} if self.modes is None else {"modes": self.modes.start()})

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `Rows`, and gives a dict of (rows, channels) arrays, in scaled units.

        They are `expected`, `lower` and `upper`; `departures` (see `tails.py`); `jumps`, which are departures
        from the last few rows; and `accepted`, which marks the rows just after a change became the new
        normal. `steps` is (rows,): the positions since the row before, which is 1 unless rows are absent.
        """
        rows, count = chunk.rows, chunk.count
        before = row_before(state["position"], rows.position)
        steps = jnp.where(before == _NO_POSITION, 0, rows.position - before)
        broken = (before == _NO_POSITION) | (abs(steps) > LONGEST_STEP)
        values = rows.values if self.growth is None else self.growth.remove(rows.values, rows.position)
        each_row, usual, spread = self.context(state.get("modes"), rows._replace(values=values), broken)
        errors, observed = self.in_columns(values - usual, rows.observed)
        row, channels = jnp.arange(len(steps), dtype=np.int32), values.shape[1]
        age = jnp.minimum(row - running_max(jnp.where(broken, row, -1 - state["latest"]["age"][-1])), _OLD)[
            :, None
        ]
        recent = jnp.concatenate([state["latest"]["errors"][-JUMP_ROWS:], errors])[:, :channels]
        jumped = self.jumps.of(recent, spread[:, :channels]) * (age >= JUMP_ROWS)
        spread += self.following.roaming * (age < FRESH_ROWS)
        cells = {"errors": errors, "spread": spread, "observed": observed, "age": age}
        after, followed = self._follow(state, cells, count)
        jumped /= followed["width"][:, :channels]
        latest = {"position": rows.position} | ({} if self.modes is None else {"modes": each_row})
        for name, part in latest.items():
            last = jax.tree.map(lambda each: each[jnp.maximum(count - 1, 0)], part)
            after[name] = jax.tree.map(lambda new, old: jnp.where(count > 0, new, old), last, state[name])
        after["position"] = jnp.where(chunk.last, _NO_POSITION, after["position"])

        band = self.bounds(errors, spread, observed, followed)
        for name in ("expected", "lower", "upper"):
            band[name] += usual
            if self.growth is not None:
                band[name] = self.growth.restore(band[name], rows.position)
        return after, chunk.replace(rows=band | {"jumps": jumped, "steps": steps})

    def context(self, modes: State, rows: Rows, broken: Any) -> tuple[State, Any, Any]:
        """The modes' state after each row, each channel's usual value, and each column's spread."""
        xp, channels = rows.values.__array_namespace__(), rows.values.shape[1]
        table = self.season.expected(rows.position, rows.calendar)
        usual, spread, of_relations = (
            table[:, :channels],
            table[:, channels : 2 * channels],
            table[:, 2 * channels :],
        )
        if self.months is not None:
            effect, more = self.months.at(rows)
            usual, spread = usual + effect, xp.maximum(spread, more)
        if self.modes is not None:
            modes, level, of_mode = self.modes.at(modes, rows.values - usual, broken)
            usual, spread = usual + level, xp.where(of_mode > 0, of_mode, spread)
        return modes, usual, xp.concat([spread, of_relations], axis=1)

    def in_columns(self, errors: Any, observed: Any) -> tuple[Any, Any]:
        """The channels' errors and marks of observed cells, followed by the relations'."""
        if self.relations is None:
            return errors, observed
        xp, terms = errors.__array_namespace__(), self.relations.owner - self.relations.weights
        whole = product(~observed, (terms != 0).astype(np.float32)) == 0
        return xp.concat([errors, product(errors, terms)], axis=1), xp.concat([observed, whole], axis=1)

    def bounds(self, errors: Any, spread: Any, observed: Any, followed: dict[str, Any]) -> dict[str, Any]:
        """Each channel's band about its usual value, from the columns' errors and their followed state."""
        xp, centre = errors.__array_namespace__(), followed["level"] + followed["shift"]
        own = (errors - followed["level"]) / spread
        # A return to the old normal is no fault, though the band takes a block to get back there.
        at_home = (followed["shift"] != 0) & (own < self.tails.outer[0]) & (own > -self.tails.outer[1])
        spread = spread * followed["width"]
        band = {
            "expected": centre,
            "lower": centre - spread * self.tails.outer[1],
            "upper": centre + spread * self.tails.outer[0],
            "departures": xp.where(observed & ~at_home, self.tails.departures((errors - centre) / spread), 0),
            "accepted": followed["accepted"] > 0,
        }
        return band if self.relations is None else _with_relations(self.relations, errors, observed, band)

    def _follow(self, state: State, cells: dict[str, Any], count: Any) -> tuple[State, dict[str, Any]]:
        """The next state, and for each row the state of following before its block."""
        held, length = state["held"], len(cells["errors"])
        blocks = -(-length // BLOCK_ROWS) + 1

        def joined(old: jax.Array, new: jax.Array) -> jax.Array:
            room = jnp.ones((blocks * BLOCK_ROWS - length, new.shape[1]), new.dtype)
            return jnp.concatenate([old, new, room])

        cells = jax.tree.map(joined, state["latest"], cells)
        summaries = summarise(**rows_from(cells, BLOCK_ROWS - held, blocks * BLOCK_ROWS))
        whole = (jnp.arange(blocks) < (held + count) // BLOCK_ROWS)[:, None]
        names = sorted(state["following"])
        shown = [names.index(name) for name in ("level", "shift", "width", "accepted")]

        def advance(now: jax.Array, block: Any) -> tuple[jax.Array, jax.Array]:
            after = self.following.advance(self.tails, dict(zip(names, now, strict=True)), block)
            return jnp.stack([after[name] for name in names]), jnp.stack([now[number] for number in shown])

        start = varying_like(summaries.middle, jnp.stack([state["following"][name] for name in names]))
        end, before = jax.lax.scan(advance, start, summaries._replace(seen=summaries.seen & whole))
        followed = {
            names[number]: rows_from(jnp.repeat(before[:, place], BLOCK_ROWS, 0), held, length)
            for place, number in enumerate(shown)
        }
        return {
            "held": (held + count) % BLOCK_ROWS,
            "latest": rows_from(cells, count, BLOCK_ROWS),
            "following": dict(zip(names, end, strict=True)),
        }, followed


def _with_relations(relations: Relations, errors: Any, observed: Any, band: dict[str, Any]) -> dict[str, Any]:
    """The columns' bands as the channels'. A relation narrows its channel's band while it can be trusted.

    It cannot if a partner is outside its own band, or if a relation that shares a channel is further off.
    So one channel's trouble is not blamed on another, and a fault that moves several together still shows.
    """
    xp, (owner, weights) = errors.__array_namespace__(), relations
    channels, partners = len(owner), (weights != 0).astype(np.float32)
    own, related = (
        {name: part[:, side] for name, part in band.items()} for side in np.s_[:channels, channels:]
    )
    sizes, off = abs(own["departures"]), abs(related["departures"])
    linked = product((owner + partners).T, owner + partners) > 0
    guilt = off + 0.1 * product(sizes, owner)
    outdone = (guilt[:, :, None] * linked).max(1) > xp.maximum(guilt, BOUND)
    doubted = product(sizes > BOUND, partners) > 0
    beyond = product(sizes, owner) > xp.maximum(off, BOUND)
    used = product(observed[:, channels:] & ~outdone & ~doubted & ~beyond, owner.T) > 0
    predicted = product(errors[:, :channels], weights)
    for name in ("expected", "lower", "upper"):
        related[name] = related[name] + predicted
    merged = {name: xp.where(used, product(related[name], owner.T), own[name]) for name in own}
    return merged | {"accepted": own["accepted"] | (product(related["accepted"], owner.T) > 0)}
