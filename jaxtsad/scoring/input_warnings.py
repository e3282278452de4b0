"""What a user should know of scored rows: another interval, a change of the clock, a restarted total."""

import numpy as np

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rates import restarts, without_stand_ins
from jaxtsad.data.series import Series
from jaxtsad.errors import logger
from jaxtsad.io.names import counted, quoted

_ENOUGH_TIMES = 20
_OTHER_INTERVAL = 1.2  # The ratio of two intervals that differ by more than jitter, or than months do.
_UNITS = {"day": 86_400 * 10**9, "hour": 3600 * 10**9, "minute": 60 * 10**9}


def _duration(nanoseconds: float) -> str:
    for name, unit in _UNITS.items():
        if nanoseconds % unit == 0:
            return counted(int(nanoseconds // unit), name)
    return "1 second" if nanoseconds == 1e9 else f"{nanoseconds / 1e9:.6g} seconds"


def _zone(nanoseconds: int) -> str:
    hours, minutes = divmod(abs(nanoseconds) // _UNITS["minute"], 60)
    return f"UTC{'-' if nanoseconds < 0 else '+'}{hours:02}:{minutes:02}"


class InputWarnings:
    """Follows one series as it arrives, and logs each thing once."""

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._times: np.ndarray | None = np.zeros(0, "datetime64[ns]")  # Until the interval is known.
        self._offsets = {encoder.clock.utc_offset}
        self._totals: dict[int, float] = {}  # Each one's latest reading.

    def see(self, series: Series, last: bool) -> None:
        """Takes the next rows, oldest first."""
        if self._encoder.clock.dated:
            self._interval(series, last)
        if self._encoder.clock.local and series.utc_offsets is not None:
            self._clock(series.source, series.utc_offsets[~np.isnat(series.utc_offsets)])
        if (sensors := self._encoder.sensors) is not None:
            for channel in np.flatnonzero(sensors.totals).tolist():
                cells = np.asarray(series.values[:, channel], np.float64)
                self._restarts(series, channel, without_stand_ins(cells, sensors.stand_ins[:, channel]))

    def _interval(self, series: Series, last: bool) -> None:
        if self._times is None:
            return
        if series.times is not None:
            self._times = np.concatenate([self._times, series.times])
        if len(self._times) < _ENOUGH_TIMES and not last:
            return
        steps, self._times = np.diff(self._times).astype(np.int64), None
        trained = self._encoder.clock.interval
        interval = np.median(steps[steps > 0]) if (steps > 0).any() else trained
        if max(interval / trained, trained / interval) >= _OTHER_INTERVAL:
            logger.warning(
                "%s: the rows are %s apart, and the training rows were %s apart, so the scores may mislead: "
                "resample the rows, or fit on rows like these",
                *(series.source, _duration(interval), _duration(trained)),
            )

    def _clock(self, source: str, offsets: np.ndarray) -> None:
        clock, written = self._encoder.clock, np.unique(offsets)
        for offset in np.broadcast_to(clock.offsets(written), written.shape).tolist():
            if offset not in self._offsets:
                self._offsets.add(offset)
                logger.warning(
                    "%s: has times in %s, and training ended in %s; the day follows the local clock "
                    "(a fit with data.local_clock=false keeps to UTC)",
                    *(source, _zone(offset), _zone(clock.utc_offset)),
                )

    def _restarts(self, series: Series, channel: int, cells: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(cells))
        readings = np.append(self._totals.get(channel, np.nan), cells[rows])
        self._totals[channel], rows = readings[-1], rows[restarts(readings[:-1], readings[1:])]
        if len(rows):
            when = "" if series.time_column is None else f", first at {series.time_column.iloc[rows[0]]}"
            name, count = quoted(series.columns[channel]), counted(len(rows), "restart")
            logger.warning("%s: the running total %s has %s%s", series.source, name, count, when)
