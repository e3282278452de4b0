"""When each row happened: its position and its calendar features."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series

CALENDAR_FEATURES = 5
DAY_MINUTES = 1440
_SUMMER_TIME = 3600 * 10**9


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

    def positions(self, times: np.ndarray | None, first: int, rows: int) -> np.ndarray:
        """Int64 positions of `rows` rows, which start at `first` if undated."""
        if times is None or not self.dated:
            return np.arange(first, first + rows)
        return np.rint((_nanoseconds(times) - self.origin) / self.interval).astype(np.int64)

    def seconds(self, times: np.ndarray, utc_offsets: np.ndarray | None) -> np.ndarray:
        """Since 1970 began, on the calendar's clock."""
        return (_nanoseconds(times) + self.offsets(utc_offsets)) // 10**9

    def read(self, series: Series, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows' calendar features and `positions`."""
        positions = self.positions(series.times, first, len(series))
        if series.times is not None and self.dated:
            return calendar_features(self.seconds(series.times, series.utc_offsets)), positions
        seconds = (self.origin + self.utc_offset) / 1e9 + positions * (self.interval / 1e9)
        return calendar_features(seconds.astype(np.int64)), positions


def _nanoseconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[ns]").astype(np.int64)


def calendar_features(seconds: np.ndarray) -> np.ndarray:
    """(rows, 5) minute, hour, weekday, day and month of seconds since 1970, each in [-0.5, 0.5]."""
    days = seconds // 86_400
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day_of_month = days - months.astype("datetime64[D]").astype(np.int64)
    weekday = (days + 3) % 7  # 1970 began on a Thursday.
    fields = [seconds // 60 % 60, seconds // 3600 % 24, weekday, day_of_month, months.astype(np.int64) % 12]
    return (np.stack(fields, -1) / [59, 23, 6, 30, 11] - 0.5).astype(np.float32)


def minute_of_week(calendar: Any) -> Any:
    """(rows,) int32 minutes since Monday began, of calendar features in NumPy or JAX."""
    minute, hour, weekday = (
        ((calendar[:, :3] + 0.5) * np.array([59, 23, 6], np.float32) + 0.5).astype(np.int32).T
    )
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
