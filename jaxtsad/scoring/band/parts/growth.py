"""Steady growth: a straight line through a channel's values, or through their logarithms."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.season.fitting import Season
from jaxtsad.scoring.band.parts.arrays import core_spread
from jaxtsad.scoring.band.parts.cycles import refit_profile

_PARTS = 8
_STRAIGHT = 0.93  # The least correlation of the parts' medians with time.
_LEAST_LOG_ARGUMENT = 1e-3  # Of a channel's mean, so that a fall to zero has a logarithm.
_LARGEST_EXPONENT = 30.0


class Growth(NamedTuple):
    """Each field but `middle` has an entry for each channel.

    Attributes:
        middle: the position at which the line is zero.
        slope: its rise from row to row; 0 for a channel that does not grow.
        height: the raw mean in scaled units, if the channel grows by a percentage; otherwise 0.
    """

    middle: Any
    slope: Any
    height: Any

    def remove(self, values: Any, position: Any) -> Any:
        """Scaled (rows, channels) values as they would be without growth."""
        xp, height = values.__array_namespace__(), self.height + (self.height == 0)
        logs = height * xp.log(xp.maximum(1 + values / height, _LEAST_LOG_ARGUMENT))
        return xp.where(self.height > 0, logs, values) - self._line(position)

    def restore(self, values: Any, position: Any) -> Any:
        """Undoes `remove`."""
        xp, height = values.__array_namespace__(), self.height + (self.height == 0)
        values = values + self._line(position)
        grown = height * (xp.exp(xp.minimum(values / height, _LARGEST_EXPONENT)) - 1)
        return xp.where(self.height > 0, grown, values)

    def _line(self, position: Any) -> Any:
        return (position - self.middle).astype(np.float32)[:, None] * self.slope


def _slopes(rows: Rows, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's slope, and whether its rise is straight and larger than its noise."""
    times = np.array([part.mean() for part in np.array_split(rows.position, _PARTS)])
    medians = np.stack([np.median(part, 0) for part in np.array_split(errors, _PARTS)])
    times, medians = times - times.mean(), medians - medians.mean(0)
    slopes = times @ medians / max(times @ times, 1)
    straight = np.abs(slopes) * times.std() > _STRAIGHT * medians.std(0)
    noise = core_spread(np.diff(errors[:4096], axis=0)) / 2
    return slopes.astype(np.float32), straight & (np.abs(slopes) * np.ptp(times) > noise)


def fit_growth(rows: Rows, season: Season, zero: np.ndarray) -> Growth | None:
    """The growth of the channels that have any. `zero` is each channel's raw zero, in scaled units."""
    when = rows.position, rows.calendar
    if (
        len(rows.values) < 4 * _PARTS
        or not (grows := _slopes(rows, rows.values - season.expected(*when))[1]).any()
    ):
        return None
    middle, own = np.int32(np.median(rows.position)), rows.values[:, grows]
    positive = (zero[grows] < 0) & (own.min(0) > zero[grows])
    choices, misses = [], []
    for height in (
        np.where(positive, -zero[grows], 0).astype(np.float32),
        np.zeros(own.shape[1], np.float32),
    ):
        growth, usual = Growth(middle, 0 * height, height), season.expected(*when)[:, grows]
        for _ in range(2):  # A profile of growing rows holds some of their growth.
            slope = _slopes(rows, growth.remove(own, rows.position) - usual)[0]
            growth = growth._replace(slope=growth.slope + slope)
            level = rows._replace(values=growth.remove(own, rows.position), observed=rows.observed[:, grows])
            usual = refit_profile(season, level).expected(*when)
        choices.append(growth[1:])
        misses.append(np.abs(own - growth.restore(usual, rows.position)).mean(0))
    fields = np.zeros((2, len(grows)), np.float32)
    # A percentage wins a tie: its band widens with the level, as the noise of most growing things does.
    fields[:, grows] = np.where(misses[0] < 1.02 * misses[1], *choices)
    return Growth(middle, *fields)
