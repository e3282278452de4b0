"""What the band learned, and the steps from it to each cell's bounds that fitting and scoring share."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.season.fitting import Season
from jaxtsad.methods.onestep.season.phase import usual_values
from jaxtsad.scoring.band.parts.following import Following
from jaxtsad.scoring.band.parts.growth import Growth
from jaxtsad.scoring.band.parts.jumps import Jumps
from jaxtsad.scoring.band.parts.modes import Modes
from jaxtsad.scoring.band.parts.months import Months
from jaxtsad.scoring.band.parts.relations import Relations
from jaxtsad.scoring.band.parts.tails import Tails
from jaxtsad.scoring.chunks import State

LONGEST_STEP = 4  # Positions. After a longer step from one row to the next, anything may have changed.
_SMOOTH = 0.6  # Spreads. A channel whose usual jump is smaller wanders slowly.


class Context(NamedTuple):
    """What gives a cell its usual value and spread: the phase, the day of the month and the mode.

    Attributes:
        season: its profile has each channel's usual value, and then each column's spread.
    """

    season: Season
    months: Months | None = None
    modes: Modes | None = None

    def at(self, modes: State, rows: Rows, broken: Any) -> tuple[State, Any, Any]:
        """The modes' state after each row, each channel's usual value, and each column's spread.

        Args:
            modes: their state before these rows.
            broken: (rows,) whether rows are absent before each.
        """
        xp, channels = rows.values.__array_namespace__(), rows.values.shape[1]
        place = self.season.place(rows.position, rows.calendar)
        table = self.season.at(place) if xp is np else usual_values(self.season, place)
        usual, spread = table[:, :channels], table[:, channels : 2 * channels]
        if self.months is not None:
            effect, of_day = self.months.at(rows)
            usual, spread = usual + effect, xp.maximum(spread, of_day)
        if self.modes is not None:
            modes, level, of_mode = self.modes.at(modes, rows.values - usual, broken)
            usual, spread = usual + level, xp.where(of_mode > 0, of_mode, spread)
        return modes, usual, xp.concat([spread, table[:, 2 * channels :]], axis=1)


class Band(NamedTuple):
    """What was learned of each channel. A part that no channel needs is None, and costs nothing.

    A cell's *error* is its value minus its usual value. Errors are followed in *columns*: one for each
    channel, and then one for each relation.

    Attributes:
        longest_step: the most positions from one training row to the next.
    """

    context: Context
    tails: Tails
    jumps: Jumps
    following: Following
    longest_step: Any
    growth: Growth | None = None
    relations: Relations | None = None

    def special_channels(self, channels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which channels follow an operating mode, which grow or follow the month, and which wander."""
        (_, months, modes), (switching, changing) = self.context, np.zeros((2, channels), bool)
        if modes is not None:
            switching |= modes.follows.any(0)
        if self.growth is not None:
            changing |= self.growth.slope != 0
        if months is not None:
            changing |= months.effects.any(0)
        return switching, changing, (self.following.gain[:channels] > 0) | (self.jumps.unit < _SMOOTH)

    def bounds(self, errors: Any, spread: Any, observed: Any, followed: dict[str, Any]) -> dict[str, Any]:
        """Each channel's band about its usual value, from (rows, columns) arrays.

        Args:
            followed: for each row, the first four fields of `Followed`.
        """
        xp, (above, below) = errors.__array_namespace__(), self.tails.outer
        centre, unshifted = followed["level"] + followed["shift"], (errors - followed["level"]) / spread
        # A return to the old normal is no fault, though the band takes a block to get back there.
        returned = (followed["shift"] != 0) & (unshifted < above) & (unshifted > -below)
        spread = spread * followed["width"]
        departures = self.tails.departures((errors - centre) / spread)
        band = {
            "expected": centre,
            "lower": centre - spread * below,
            "upper": centre + spread * above,
            "departures": xp.where(observed & ~returned, departures, 0),
            "accepted": followed["accepted"] > 0,
        }
        return band if self.relations is None else self.relations.merge(errors, observed, band)
