"""What a stream remembers of the rows that it has taken, to know one that is sent again."""

import collections
import zlib
from typing import Any

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.errors import logger

_REMEMBERED_ROWS = 1000
_NO_TIME = np.iinfo(np.int64).min  # NaT


def _stamps(series: Series) -> np.ndarray | None:
    """(rows,) int64 in the order of time: of the dates, or else of a column of numbers."""
    if series.times is not None:
        return series.times.view(np.int64)
    if series.time_column is None or series.time_column.dtype.kind not in "iuf":
        return None
    numbers = series.time_column.to_numpy(np.float64, na_value=np.nan)
    bits = np.abs(numbers).view(np.int64)  # They are in the order of the sizes.
    return np.where(np.isnan(numbers), _NO_TIME, np.where(numbers < 0, -bits, bits))


def _digest(values: np.ndarray) -> int:
    return zlib.crc32(np.nan_to_num(values.astype(np.float64), nan=np.inf).tobytes())


class Deduplicator:
    """Leaves out the rows that are sent again after a restart, and notes a time that goes backwards.

    A row is known by its time and values if it is among the latest. An older one is known by its date
    alone; not by a number, which may count each file from 0.
    """

    def __init__(self) -> None:
        self._latest: collections.deque[tuple[int, int]] = collections.deque(maxlen=_REMEMBERED_ROWS)
        self._oldest = int(np.iinfo(np.int64).max)
        self._steps_back = 0
        # Until a restarted stream's first later row: the rows that it may be sent again.
        self._awaited: collections.Counter[tuple[int, int]] = collections.Counter()
        self._awaited_span = (0, 0)
        self._left_out = 0

    def take(self, series: Series) -> Series:
        """The new rows of `series`."""
        stamps = _stamps(series)
        if stamps is None or not len(series):
            return series
        if self._awaited and not (new := self._are_new(series, stamps)).all():
            series, stamps = series[np.flatnonzero(new)], stamps[new]
        timed = np.flatnonzero(stamps != _NO_TIME)
        if len(timed):
            self._note_steps_back(series, timed, stamps[timed])
            self._oldest = min(self._oldest, int(stamps[timed].min()))
            latest = timed[-_REMEMBERED_ROWS:]
            self._latest.extend((int(stamps[row]), _digest(series.values[row])) for row in latest)
        return series

    def snapshot(self) -> dict[str, Any]:
        return {"latest": np.array(self._latest, np.int64).reshape(-1, 2), "oldest": self._oldest}

    def restore(self, saved: dict[str, Any]) -> None:
        self._latest.extend(map(tuple, saved["latest"].tolist()))
        self._oldest, self._awaited = saved["oldest"], collections.Counter(self._latest)
        if self._latest:
            self._awaited_span = min(self._latest)[0], max(self._latest)[0]

    def _are_new(self, series: Series, stamps: np.ndarray) -> np.ndarray:
        (first, last), new = self._awaited_span, np.ones(len(series), bool)
        forgot_some = series.times is not None and len(self._latest) == _REMEMBERED_ROWS
        for row, stamp in enumerate(stamps.tolist()):
            if stamp > last:
                self._awaited.clear()
                break
            key = stamp, _digest(series.values[row])
            if self._awaited[key] > 0:
                self._awaited[key] -= 1
                new[row] = False
            elif forgot_some and self._oldest <= stamp < first:
                new[row] = False
        if not new.all() and not self._left_out:
            logger.warning(
                "%s: rows from %s on were taken before the restart, and are not scored again",
                series.source,
                _time_of(series, int(new.argmin())),
            )
        self._left_out += int(np.count_nonzero(~new))
        return new

    def _note_steps_back(self, series: Series, rows: np.ndarray, stamps: np.ndarray) -> None:
        before = np.concatenate([[self._latest[-1][0] if self._latest else _NO_TIME], stamps[:-1]])
        for row in rows[stamps < before]:
            self._steps_back += 1
            if self._steps_back == 10 ** (len(str(self._steps_back)) - 1):  # The 1st, 10th, 100th, ...
                logger.warning(
                    "%s: time goes backwards to %s%s; rows are scored in the order in which they arrive",
                    series.source,
                    _time_of(series, row),
                    f", for the {self._steps_back:,}th time" * (self._steps_back > 1),
                )


def _time_of(series: Series, row: int) -> Any:
    return series.times[row] if series.time_column is None else series.time_column.iloc[row]  # type: ignore[index]
