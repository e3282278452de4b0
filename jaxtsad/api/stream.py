"""Scoring rows as they arrive."""

import functools
import os
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtsad.api.bands import StreamBand
from jaxtsad.api.deduplication import Deduplicator
from jaxtsad.api.result import Result
from jaxtsad.api.saving.streams import read_stream_state, write_stream_state
from jaxtsad.api.updating.replay import RecentRows
from jaxtsad.data.series import Series
from jaxtsad.events import event_rules, tracker_for
from jaxtsad.io import read_for_model
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.sharding import check_kernels, device_mesh, fetch
from jaxtsad.scoring import chain
from jaxtsad.scoring.driver import Driver, join
from jaxtsad.scoring.feeder import Feeder
from jaxtsad.scoring.model import Model, device_stages

_CHUNK_ROWS = 32


def live_driver(model: Model) -> Driver:
    """Small chunks and one window at a time, on one device, for the shortest wait."""
    check_kernels(model.config.compute.kernels)
    stages = device_stages(model)
    stages["windows"] = stages["windows"].replace(tile=1)
    return Driver([stages], device_mesh(jax.local_devices()[:1]), _CHUNK_ROWS, live=True)


class Stream:
    """Gives the scores of `Detector.score` for any chunking, in bounded memory. `Detector.stream` makes one.

    A row is returned once the `detector.lookahead` rows after it have arrived. Unless the method is causal,
    the first rows also wait until one window is full.

    After a restart from a state, rows that the stream has had are left out, with a warning, until a later one
    arrives. The last 1,000 are known by their time and values, and older ones by their date alone. Rows with
    no time column are always taken for new. Any other time that goes backwards is scored as it arrives, with
    a warning.

    Attributes:
        header: what a reader of lines has learned about them. It is saved and restored with the state.

    Examples:
        >>> stream = detector.stream()
        >>> len(stream.push(test[:300])), stream.waiting, len(stream.flush())
        (172, 128, 128)
    """

    def __init__(
        self, model: Model, driver: Driver, first_row: int | None = None, events: bool = False
    ) -> None:
        self.header: dict[str, Any] = {}
        self._model = model
        self._rules = event_rules(model)
        self._feeder = Feeder([model], driver, first_row)
        self._deduplicator, self._recent = Deduplicator(), RecentRows(chain.wait(driver.stages))
        self._repeated = 0  # How many of the next scores are of replayed rows that were returned before.
        self._early: list[Any] = []  # Scores that a replay gave, and the next result returns.
        self._tracker = tracker_for(self._rules) if events else None
        self._band = StreamBand.of(model, first_row)
        self._returned = 0
        self._values = np.zeros((0, len(model.encoder.columns)))  # Of the rows not yet returned.
        self._times: list[Any] = []
        self._time_name: str | None = None

    @property
    def waiting(self) -> int:
        """How many rows have been taken and not yet returned."""
        return len(self._values)

    def push(self, rows: Any) -> Result:
        """Takes the next rows, oldest first, and returns the result for those that are now final.

        `rows` is anything that `Detector.score` takes, or one row: a 1-D array, or a dict by column.
        """
        refuse_fork()
        series = self._deduplicator.take(read_for_model(self._model.encoder, self._as_table(rows)))
        self._values = np.concatenate([self._values, series.values])
        if series.time_column is None:
            self._times += [None] * len(series)
        else:
            self._times += series.time_column.tolist()
            self._time_name = str(series.time_column.name or "time")
        return self._score(series, last=False)

    def flush(self) -> Result:
        """Ends the series, and returns its remaining rows.

        Rows that are pushed later start new windows, and keep what the threshold has learned.
        """
        nothing = Series(self._values[:0], self._model.encoder.columns)
        return self._score(nothing, last=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the state atomically. `detector.stream(path)` goes on from it."""
        write_stream_state(path, [self._model], self.snapshot())

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Goes on from a state that a stream of this detector saved, even before an `update`."""
        self.go_on_from(read_stream_state(path, [self._model]))

    def snapshot(self) -> dict[str, Any]:
        """The state, as lists and dicts of arrays and JSON values."""
        return {
            "returned": self._returned,
            "values": self._values,
            "times": [time if isinstance(time, int | float | None) else str(time) for time in self._times],
            "time_name": self._time_name,
            "parsed_times": [row for row, time in enumerate(self._times) if isinstance(time, pd.Timestamp)],
            "host": self._feeder.hosts[0],
            "devices": fetch(self._feeder.devices),
            "arrivals": self._deduplicator.snapshot(),
            "recent": self._recent.snapshot(),
            "replay": [self._repeated, self._early],
            "band": self._band and self._band.snapshot(),
            "header": self.header,
            "events": self._tracker and self._tracker.snapshot(),
        }

    def go_on_from(self, saved: dict[str, Any]) -> None:
        """Takes the state of a `snapshot`."""
        self._returned, self._values = saved["returned"], saved["values"]
        self._recent.restore(saved.get("recent"))
        if saved.get("updated"):
            self._replay(int(saved["host"]["clock"]))
        else:
            self._feeder.hosts[0] |= saved["host"]
            self._feeder.devices |= self._feeder.driver.place([saved["devices"]])
            self._repeated, self._early = saved.get("replay", (0, []))
        if self._band and saved.get("band") and not saved.get("updated"):
            self._band.restore(saved["band"])
        elif self._band:
            recent = self._recent_rows()
            self._band.replay(recent, int(saved["host"]["clock"]) - len(recent), self.waiting)
        self._times, self._time_name, self.header = saved["times"], saved["time_name"], saved["header"]
        for row in saved["parsed_times"]:
            self._times[row] = pd.Timestamp(self._times[row])
        self._deduplicator = Deduplicator()
        self._deduplicator.restore(saved["arrivals"])
        if self._tracker:
            self._tracker = tracker_for(self._rules, self._returned)
            if saved["events"]:
                self._tracker.restore(saved["events"])

    def _recent_rows(self) -> Series:
        fields = self._recent.fields()
        if fields is None or len(fields["values"]) < self.waiting:  # An earlier release kept only these.
            fields = {"values": self._values}
        return Series(columns=self._model.encoder.columns, **fields)

    def _replay(self, position: int) -> None:
        """Rebuilds the scorer's state from the rows before `position`, as that was another model's."""
        rows = self._recent_rows()
        self._feeder = Feeder([self._model], self._feeder.driver, position - len(rows))
        self._repeated, self._early = len(rows) - self.waiting, []
        self._early = [self._new_scores(rows, last=False)]

    def _new_scores(self, arrived: Series, last: bool) -> Any:
        """The scorer's output for the rows that are now final, and have not been returned."""
        scored = join([final for (final,) in self._feeder.push([arrived], last)])
        if self._repeated:
            skipped = min(self._repeated, len(scored["scores"]))
            scored, self._repeated = (
                jax.tree.map(lambda rows: rows[skipped:], scored),
                self._repeated - skipped,
            )
        scored, self._early = join([*self._early, scored]), []
        return scored

    def _as_table(self, rows: Any) -> Any:
        columns = self._model.encoder.columns
        if isinstance(rows, pd.Series) and len(columns) > 1:
            rows = rows.to_dict() if self._model.encoder.named else rows.to_numpy()
        if isinstance(rows, dict):
            return pd.DataFrame([rows])
        if isinstance(rows, int | float | np.number):
            return np.reshape(rows, (1, 1))
        is_array = isinstance(rows, list | tuple) or hasattr(rows, "shape")
        if is_array and not isinstance(rows, pd.DataFrame):
            if not len(rows):
                return Series(self._values[:0], columns, self._model.encoder.named)
            if len(columns) > 1 and np.ndim(rows[0]) == 0:
                return np.asarray(rows)[None]
        return rows

    def _first_rows(self, count: int, dates: dict[str, np.ndarray]) -> Series:
        """Of those that have not been returned."""
        encoder = self._model.encoder
        times = None if self._time_name is None else pd.Series(self._times[:count], name=self._time_name)
        fields: dict[str, Any] = {name: rows[:count] for name, rows in dates.items()}
        return Series(self._values[:count], encoder.columns, encoder.named, time_column=times, **fields)

    def _score(self, arrived: Series, last: bool) -> Result:
        scored = self._new_scores(arrived, last)
        count, changes = len(scored["scores"]), []
        band = self._band.push(arrived, last, count, at_once=bool(self._tracker)) if self._band else None
        has_quiet_periods = self._rules.operator is not None and self._rules.operator.quiet
        dates = self._recent.dates_up_to(arrived, self.waiting) if has_quiet_periods else {}
        series = self._first_rows(count, dates)
        if self._tracker:  # With a band, events need not wait for scores.
            seen = self._first_rows(self.waiting, dates) if self._rules.uses_band else series
            changes = self._tracker.push(seen, **scored, last=last, band=band)
        parts: Any = None if band is None else functools.partial(list, [band.rows(0, count)])
        result = Result(
            **scored,
            series=series,
            first_row=self._returned,
            rules=self._rules,
            changes=changes,
            band_parts=parts,
        )
        self._values, self._times = self._values[count:], self._times[count:]
        self._returned += count
        if last:
            self._recent.clear()
        else:
            self._recent.add(arrived)
        return result
