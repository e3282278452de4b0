"""When each row happened: its position and its calendar features."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series
from jaxtsad.runtime.division import divide, divide_small

CALENDAR_SPANS = np.array([59, 23, 6, 30, 11], np.float32)  # Of minute, hour, weekday, day and month.
CALENDAR_FEATURES = len(CALENDAR_SPANS)
DAY_MINUTES = 1440
_MINUTE = 60 * 10**9
_SUMMER_TIME = 60 * _MINUTE
_ROOM = 2**30  # Sums of two numbers below this fit int32.


class Clock(NamedTuple):
    """The training data's time axis. Rows without dates are counted along it.

    Attributes:
        origin: the first training row's time, in nanoseconds since 1970.
        interval: nanoseconds from row to row.
        end: the position after the last training row.
        dated: whether training had dates. If not, dates are ignored when scoring too.
        local: whether the calendar follows the offsets that times are written with. If not, it is in UTC.
        utc_offset: the last training row's, in nanoseconds.
    """

    origin: int
    interval: int
    end: int
    dated: bool
    local: bool = False
    utc_offset: int = 0

    def offsets(self, written: np.ndarray | None) -> np.ndarray | int:
        """Local time minus UTC, in nanoseconds. Times written in a far zone keep the training rows' clock."""
        if written is None or not self.local:
            return self.utc_offset
        near = np.abs(written - np.timedelta64(self.utc_offset, "ns")) <= np.timedelta64(_SUMMER_TIME, "ns")
        return np.where(near, written.astype("timedelta64[ns]").astype(np.int64), self.utc_offset)

    def read(self, series: Series) -> np.ndarray | None:
        """`at_dates` of a series, or None if its rows are to be counted."""
        if series.times is None or not self.dated:
            return None
        return self.at_dates(series.times, series.utc_offsets)

    def at_dates(self, dates: np.ndarray, utc_offsets: np.ndarray | None) -> np.ndarray:
        """(rows, 2) int32: each row's position, and its minutes since 1970 on the calendar's clock."""
        position = np.rint((_nanoseconds(dates) - self.origin) / self.interval).astype(np.int64)
        minutes = (_nanoseconds(dates) + self.offsets(utc_offsets)) // _MINUTE
        return np.stack([position, minutes], -1).astype(np.int32)


class RowClock(NamedTuple):
    """A `Clock` as int32 arrays, which counts rows that have no dates in NumPy or JAX.

    Attributes:
        end: the position after the last training row.
        origin: position 0, as whole minutes since 1970 and parts of a minute.
        interval: the time from row to row, in the same form.
        parts: how many parts a minute has. As a fraction, the time stays exact in int32.
        bits: of the `Clock`, for the host. As an array, it lets scorers share programs.
    """

    end: Any
    origin: Any
    interval: Any
    parts: Any
    bits: Any

    @classmethod
    def of(cls, clock: Clock) -> "RowClock":
        origin, late = divmod(clock.origin + clock.utc_offset, _MINUTE)
        whole, rest = divmod(clock.interval, _MINUTE)
        finest = min(math.isqrt(_ROOM * _MINUTE // max(rest, 1)), _ROOM)
        share, parts = Fraction(rest, _MINUTE).limit_denominator(finest).as_integer_ratio()
        fields = clock.end, [origin, late * parts // _MINUTE], [whole, share], parts
        bits = np.array(clock, np.int64).view(np.int32)
        return cls(*(np.array(field).astype(np.int32) for field in (*fields, bits)))

    def on_host(self) -> Clock:
        return Clock(*self.bits.view(np.int64).tolist())

    def read(self, times: np.ndarray, utc_offsets: np.ndarray | None) -> np.ndarray:
        """On the host: what `Clock.at_dates` gives, for dates or for row numbers."""
        clock, are_dates = self.on_host(), times.dtype.kind == "M"
        if are_dates and clock.dated:
            return clock.at_dates(times, utc_offsets)
        position = (clock.end + np.arange(len(times)) if are_dates else times).astype(np.int32)
        return np.stack([position, self._minutes(position)], -1).astype(np.int32)

    def advance(self, first: Any, values: Any, times: Any, count: Any) -> tuple[Any, Any, Any]:
        """The position after the first `count` rows of `values`, and each row's position and minutes.

        Without `times` from `read`, the rows are counted from the position `first`.
        """
        xp = values.__array_namespace__()
        if times is None:
            position = first + xp.arange(values.shape[0], dtype=np.int32)
            minutes = self._minutes(position)
        else:
            position, minutes = times[:, 0], times[:, 1]
        return xp.concat([xp.reshape(first, (1,)), position + 1])[count], position, minutes

    def _minutes(self, position: Any) -> Any:
        rounds, rest = divide(position, self.parts)
        carried = rounds * self.interval[1] + divide(rest * self.interval[1] + self.origin[1], self.parts)[0]
        return self.origin[0] + position * self.interval[0] + carried


def _nanoseconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[ns]").astype(np.int64)


def calendar_at(minutes: Any) -> Any:
    """(rows, 5) minute, hour, weekday, day and month, each in [-0.5, 0.5], of minutes since 1970.

    Years run from March here, so that a leap day is the last.
    """
    days, of_day = divide(minutes, DAY_MINUTES)
    of_era = divide(days + 719_468, 146_097)[1].astype(np.float32)  # An era is 400 years.

    def whole(numbers: Any, divisor: int) -> Any:
        return divide_small(numbers, divisor)[0]

    year = whole(of_era - whole(of_era, 1460) + whole(of_era, 36_524) - whole(of_era, 146_096), 365)
    of_year = of_era - (365 * year + whole(year, 4) - whole(year, 100))
    month = whole(5 * of_year + 2, 153)
    day = of_year - whole(153 * month + 2, 5)
    hour, minute = divide_small(of_day.astype(np.float32), 60)
    weekday = divide_small(of_era + 2, 7)[1]  # Every era begins on a Wednesday.
    fields = minute, hour, weekday, day, divide_small(month + 2, 12)[1]
    return minutes.__array_namespace__().stack(fields, axis=-1) / CALENDAR_SPANS - 0.5


def minute_of_week(calendar: Any) -> Any:
    """(rows,) int32 minutes since Monday began, of calendar features in NumPy or JAX."""
    minute, hour, weekday = ((calendar[:, :3] + 0.5) * CALENDAR_SPANS[:3] + 0.5).astype(np.int32).T
    return minute + 60 * hour + DAY_MINUTES * weekday


def fit_clock(segments: Sequence[Series], start: str, interval_seconds: float, local: bool) -> Clock:
    """The clock of the segments' dates or, if any has none, of `start` and `interval_seconds`."""
    interval = round(interval_seconds * 1e9)
    times = [_nanoseconds(segment.times) for segment in segments if segment.times is not None]
    if len(times) < len(segments):
        return Clock(pd.Timestamp(start).value, interval, sum(map(len, segments)), dated=False)
    gaps = np.concatenate([np.diff(part) for part in times])
    if (gaps > 0).any():
        interval = int(np.median(gaps[gaps > 0]))
    first, last = min(int(part.min()) for part in times), max(int(part.max()) for part in times)
    clock = Clock(first, interval, round((last - first) / interval) + 1, dated=True)
    offsets = segments[int(np.argmax([part.max() for part in times]))].utc_offsets
    if not local or offsets is None or np.isnat(offsets).all():
        return clock
    return clock._replace(local=True, utc_offset=pd.Timedelta(offsets[~np.isnat(offsets)][-1]).value)
