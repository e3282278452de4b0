"""When each row happened: its position and its calendar features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series

CALENDAR_FEATURES = 5


class Clock(NamedTuple):
    """The training data's time axis. Rows without dates are counted along it.

    Attributes:
        origin: the first training row's time, in nanoseconds since 1970.
        interval: nanoseconds from row to row.
        end: the position after the last training row.
        dated: whether training had dates. If not, dates are ignored when scoring too.
    """

    origin: int
    interval: int
    end: int
    dated: bool

    def read(self, times: np.ndarray | None, first: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Calendar features and int64 positions of `rows` rows, which start at `first` if undated."""
        if times is None or not self.dated:
            positions = np.arange(first, first + rows)
            seconds = (self.origin / 1e9 + positions * (self.interval / 1e9)).astype(np.int64)
        else:
            nanoseconds = _nanoseconds(times)
            positions = np.rint((nanoseconds - self.origin) / self.interval).astype(np.int64)
            seconds = nanoseconds // 10**9
        return calendar_features(seconds), positions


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


def fit_clock(segments: Sequence[Series], start: str, interval_seconds: float) -> Clock:
    """The clock of the segments' dates or, if any has none, of `start` and `interval_seconds`."""
    interval = round(interval_seconds * 1e9)
    times = [_nanoseconds(segment.times) for segment in segments if segment.times is not None]
    if len(times) < len(segments):
        return Clock(pd.Timestamp(start).value, interval, sum(map(len, segments)), dated=False)
    gaps = np.concatenate([np.diff(part) for part in times])
    if (gaps > 0).any():
        interval = int(np.median(gaps[gaps > 0]))
    first, last = min(int(part.min()) for part in times), max(int(part.max()) for part in times)
    return Clock(first, interval, round((last - first) / interval) + 1, dated=True)
