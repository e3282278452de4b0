"""Scored rows, and what was found in them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.data.clock import fit_clock
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.events.band.rows import BandRows, join_bands
from jaxtsad.events.rules import PLAIN_RUNS, EventRules
from jaxtsad.events.runs import covered
from jaxtsad.events.table import events_table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ScoredSeries:
    """Scores of consecutive rows, in input order.

    Attributes:
        scores: (rows,) larger is more anomalous.
        channel_scores: (rows, channels) which signal is to blame, unsmoothed.
        thresholds: (rows,) what each score was compared with.
        series: the scored rows, with the model's columns.
        first_row: how many rows a stream returned before these.
        explain: computes `components`.
        rules: what makes an event.
        changes: from `stream(events=True)`, a record of each event that these rows open or close.
        band_parts: computes the band, oldest row first, when events or bounds are first asked for.
    """

    scores: np.ndarray
    channel_scores: np.ndarray
    thresholds: np.ndarray
    series: Series
    first_row: int = 0
    explain: Callable[[], dict[str, np.ndarray]] | None = None
    rules: EventRules = PLAIN_RUNS
    changes: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    band_parts: Callable[[], Iterable[BandRows]] | None = None

    def __len__(self) -> int:
        return len(self.scores)

    def __repr__(self) -> str:
        counts = f"{len(self):,} rows, {len(self.columns)} channels, {self.flags.sum():,} flagged"
        return f"{type(self).__name__}({counts})"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "explain": None}  # It holds compiled programs.

    @property
    def columns(self) -> tuple[str, ...]:
        return self.series.columns

    @property
    def time_column(self) -> pd.Series | None:
        """The input's time column as it was written, if it had one."""
        return self.series.time_column

    @functools.cached_property
    def flags(self) -> np.ndarray:
        """(rows,) whether each score is above its threshold."""
        return self.scores > self.thresholds

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """A line for each event: its rows and times, peak, severity, kind, channels and status."""
        band = None
        if self.rules.uses_band and self.band_parts is not None:
            band = [self._band] if "_band" in self.__dict__ else self.band_parts()
        rows = self.series, self.scores, self.thresholds, self.channel_scores
        return events_table(self.rules, *rows, self.first_row, band)

    @property
    def has_band(self) -> bool:
        """False only for the stream of a model that was saved without one."""
        return self.band_parts is not None

    @functools.cached_property
    def expected(self) -> np.ndarray:
        """(rows, channels) each cell's expected value, in the units of `signals`. It uses no later row."""
        return self._bound("expected")

    @functools.cached_property
    def lower(self) -> np.ndarray:
        """(rows, channels) the band's lower bound. About 99.8% of normal cells lie between it and `upper`."""
        return self._bound("lower")

    @functools.cached_property
    def upper(self) -> np.ndarray:
        """(rows, channels) the band's upper bound."""
        return self._bound("upper")

    @functools.cached_property
    def _band(self) -> BandRows:
        if self.band_parts is None:
            raise InputError(
                "this result has no band: set events.band=true to give an older model's stream one"
            )
        return join_bands(list(self.band_parts()))

    def _bound(self, name: str) -> np.ndarray:
        return self._band.in_units(name)[:: -1 if self.series.newest_first else 1]

    @functools.cached_property
    def in_events(self) -> np.ndarray:
        """(rows,) whether each row lies inside an event."""
        return covered(self.events.start - self.first_row, self.events.end + 1 - self.first_row, len(self))

    def is_total(self, channel: int) -> bool:
        return self.rules.sensors is not None and bool(self.rules.sensors.totals[channel])

    @functools.cached_property
    def signals(self) -> np.ndarray:
        """(rows, channels) what was scored: the values, with NaN for stand-ins, and running totals' rates."""
        if self.rules.sensors is None or not self.rules.sensors.changes_values or not len(self):
            return self.series.values
        series = self.series.oldest_first()
        values = self.rules.sensors.measure(series, fit_clock([series], "1970", 1, local=False))
        return values[::-1] if self.series.newest_first else values

    @functools.cached_property
    def components(self) -> dict[str, np.ndarray]:
        """(rows, channels) "expected" values and the method's decomposition, in the units of `signals`.

        They take a second pass over the rows, on first use.
        """
        if self.explain is None:
            raise InputError("expected values come with the results of detector.score(), not of a stream")
        return self.explain()

    def band_columns(self) -> dict[str, np.ndarray]:
        """`NAME_expected`, `NAME_lower` and `NAME_upper` for each channel."""
        names = "expected", "lower", "upper"
        return {
            f"{own}_{name}": getattr(self, name)[:, number]
            for number, own in enumerate(self.columns)
            for name in names
        }

    def to_frame(self, bands: bool = False) -> pd.DataFrame:
        """The input's time column if it had one, `score`, `flag` (0 or 1), and if asked `band_columns`."""
        index = pd.RangeIndex(self.first_row, self.first_row + len(self))
        columns = {"score": self.scores, "flag": self.flags.astype(np.int8)}
        frame = pd.DataFrame(columns | (self.band_columns() if bands else {}), index)
        if self.time_column is not None:
            name = self.time_column.name
            frame.insert(0, "time" if name in (None, "", *frame) else name, self.time_column.array)
        return frame
