"""Periods that a person names, such as an incident or a weekly maintenance, and the rows inside them."""

import contextlib
import datetime
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.clock import DAY_MINUTES
from jaxtsad.errors import InputError

_YEAR_FIRST = re.compile(r"\s*\d{4}-\d\d?-\d\d?(?P<clock>[\sT]+\d.*)?\s*")
_WEEKLY = re.compile(r"\s*(?P<day>[a-z]{3,})(\s+(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d))?\s*")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_THURSDAY = 3 * DAY_MINUTES  # When 1970 began.


class Period(NamedTuple):
    """From `start` to `end`, both included.

    Attributes:
        unit: "row" for row numbers; "count" for the values of a time column without dates; "utc" or "local"
            for nanoseconds since 1970, on that clock; "week" for local minutes since Monday began.
    """

    start: float
    end: float
    unit: str

    @property
    def is_dated(self) -> bool:
        return self.unit not in ("row", "count")

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Which of `places`, in the period's unit, lie in it. A weekly one may run over the week's end."""
        after, before = places >= self.start, places <= self.end
        return after & before if self.start <= self.end else after | before

    def holds_times(self, times: np.ndarray, utc_offsets: np.ndarray | None) -> np.ndarray:
        """Which of a `Series`' times lie in a dated period."""
        if utc_offsets is not None and self.unit != "utc":
            times = times + np.where(np.isnat(utc_offsets), np.timedelta64(0, "ns"), utc_offsets)
        if self.unit == "week":
            return self.holds(
                (times.astype("datetime64[m]").astype(np.int64) + _THURSDAY) % (7 * DAY_MINUTES)
            )
        return self.holds(times.astype("datetime64[ns]").astype(np.int64))


def parse_period(start: Any, end: Any) -> Period:
    """The period between two row numbers, two times, or two moments of the week such as "Sunday 22:00".

    A time without a zone is on the clock that the rows are written in. A day alone stands for all of it.
    """
    first, last = _moment(start, False), _moment(end, True)
    if first.unit != last.unit:
        raise InputError(
            f"the period from {start} to {end} has ends of two kinds: write both as row numbers, as times "
            "with a zone, as times without one, or as days of the week"
        )
    if first.start > last.start and first.unit != "week":
        raise InputError(f"the period from {start} to {end} ends before it starts: swap its ends")
    return Period(first.start, last.start, first.unit)


def _moment(given: Any, is_end: bool) -> Period:
    """One end, as a period of no length."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and given >= 0 and given % 1 == 0:  # type: ignore[operator]
        return Period(int(given), int(given), "row")  # type: ignore[call-overload]
    if isinstance(given, str) and (weekly := _WEEKLY.fullmatch(given.lower())):
        for number, name in enumerate(_WEEKDAYS):
            if name.startswith(weekly["day"]):
                clock = is_end * (DAY_MINUTES - 1)
                if weekly["hour"]:
                    clock = 60 * int(weekly["hour"]) + int(weekly["minute"])
                return Period(number * DAY_MINUTES + clock, number * DAY_MINUTES + clock, "week")
    written = _YEAR_FIRST.fullmatch(given) if isinstance(given, str) else None
    if written or isinstance(given, datetime.date | np.datetime64):
        with contextlib.suppress(ValueError, OverflowError):
            if pd.notna(stamp := pd.Timestamp(given)):
                whole_day = not written["clock"] if written else type(given) is datetime.date
                value = stamp.as_unit("ns").value + (is_end and whole_day) * (pd.Timedelta(days=1).value - 1)
                return Period(value, value, "local" if stamp.tz is None else "utc")
    raise InputError(
        f"{given!r} cannot start or end a period: give a row number, a time such as 2024-01-31 13:00, "
        "or a moment of the week such as Sunday 22:00"
    )
