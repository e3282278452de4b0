"""Days of the month on which a channel is higher or lower than usual, such as the month's last."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import CALENDAR_SPANS, Clock
from jaxtsad.data.rows import Rows
from jaxtsad.scoring.band.parts.arrays import core_spread, product

_YEAR_NANOSECONDS = 365.2425 * 86_400e9
_LEAST_MONTHS = 3
_MOST_DAYS = 6  # Of one channel.
_LEAST_EFFECT = 2.5  # Deviations.


class Months(NamedTuple):
    """What each kind of day in `special_days` adds to each channel.

    Attributes:
        years: the year at position 0, and the years from row to row. Calendar features hold no year.
        effects, spreads: (kinds of day, channels) what it adds to the value, and how much that varies.
    """

    years: Any
    effects: Any
    spreads: Any

    def at(self, rows: Rows) -> tuple[Any, Any]:
        """The (rows, channels) effect and its spread."""
        days = special_days(rows, self.years)
        return product(days, self.effects), product(days, self.spreads)


def special_days(rows: Rows, years: Any) -> Any:
    """(rows, 35) marks: the last three days, the last and the first working day, and days 1 to 30."""
    xp = rows.calendar.__array_namespace__()
    weekday, day, month = ((rows.calendar[:, 2:] + 0.5) * CALENDAR_SPANS[2:] + 0.5).astype(np.int32).T
    leap = (years[0] + years[1] * rows.position).astype(np.int32) % 4 == 0
    left = xp.where(month == 1, 27 + leap, 30 - month % 7 % 2) - day
    last_working = (weekday < 5) & (left <= 2 * (weekday == 4))
    first_working = (weekday < 5) & (day <= 2 * (weekday == 0))
    working = xp.stack([last_working, first_working], 1)
    return xp.concat([left[:, None] == np.arange(3), working, day[:, None] == np.arange(30)], axis=1)


def fit_months(rows: Rows, errors: np.ndarray, clock: Clock) -> Months | None:
    """The days on which the (rows, channels) errors stand out in nearly every month, if there are any."""
    years = np.array(
        [1970 + clock.origin / _YEAR_NANOSECONDS, clock.interval / _YEAR_NANOSECONDS], np.float32
    )
    if not clock.dated or np.ptp(rows.position) * years[1] * 12 < _LEAST_MONTHS - 1 or years[1] > 0.004:
        return None
    days = special_days(rows, years)
    effects, spreads = np.zeros((2, days.shape[1], errors.shape[1]), np.float32)
    kinds = np.flatnonzero(np.count_nonzero(np.diff(days, axis=0, prepend=False) & days, 0) >= _LEAST_MONTHS)
    errors, channels = errors - np.median(errors, 0), np.arange(errors.shape[1])
    for _ in range(_MOST_DAYS * bool(len(kinds))):
        low, middle, high = np.stack(
            [np.quantile(errors[days[:, kind]], [0.2, 0.5, 0.8], 0) for kind in kinds], 1
        )
        clear = np.maximum(low, -high) > _LEAST_EFFECT * 1.48 * np.median(np.abs(errors), 0) + 1e-6
        gains = [
            (np.abs(errors[days[:, kind]]) - np.abs(errors[days[:, kind]] - own)).sum(0)
            for kind, own in zip(kinds, middle, strict=True)
        ]
        best = (gains * clear).argmax(0)
        found = channels[clear[best, channels]]
        if not len(found):
            break
        for channel, kind in zip(found, kinds[best[found]], strict=True):
            effects[kind, channel] += middle[best[channel], channel]
            errors[days[:, kind], channel] -= middle[best[channel], channel]
            spreads[kind, channel] = core_spread(errors[days[:, kind], channel])
    return Months(years, effects, spreads) if effects.any() else None
