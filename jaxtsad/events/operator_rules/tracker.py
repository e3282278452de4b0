"""Following events under an operator's rules.

Most rules act on single cells: they hide a departure from the band, or make one large enough to alarm.
The rest judge whole events.
"""

from typing import Any

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.errors import logger
from jaxtsad.events.band.bars import GROSS
from jaxtsad.events.band.events import Span
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.band.tracker import BandTracker, new_tracker
from jaxtsad.events.event import Change, Event
from jaxtsad.events.operator_rules.parsing import no_rules
from jaxtsad.events.operator_rules.precedents import FAR, familiar, prominence
from jaxtsad.events.rules import EventRules
from jaxtsad.events.runs import find_runs
from jaxtsad.events.tracker import Tracker

_BREACH = 10  # How many times its bar a cell beyond a limit counts, which no recent event can outweigh.
_REBOUND_ROWS = 8
_TIMES_IN_A_GAP = 256  # So many are checked, to tell whether it lies in a quiet period.


def tracker_for(rules: EventRules, first_row: int = 0, announce: bool = True) -> Tracker:
    """A tracker that obeys the operator's rules and precedents, if there are any."""
    ruled = rules.uses_band and (rules.operator is not None or rules.precedents)
    return (RuledTracker if ruled else new_tracker)(rules, first_row, announce)


class RuledTracker(BandTracker):
    """A `BandTracker` under `rules.operator`. `expect` must get the rows before `advance` does."""

    def __init__(self, rules: EventRules, first_row: int = 0, announce: bool = True) -> None:
        super().__init__(rules, first_row, announce)
        channels = len(self._bars.size) // 2
        self._operator = rules.operator or no_rules(channels)
        self._far_runs = np.zeros(channels, np.int64)
        # The row of each channel's last hidden far cell.
        self._latest_far = np.full(channels, first_row - 1 - _REBOUND_ROWS)
        self._coming: tuple[int, Series | None] = first_row, None  # The next row's number, and the rows.
        self._warned = False
        self._hidden_since = np.full(len(self._operator.mute), -1)  # For each channel that is hidden now.
        self._breaches: list[list[int]] = []  # The first and last rows of recent runs beyond a limit.
        self._silent = np.zeros((0, len(self._operator.mute)), bool)  # The arriving cells that are held back.

    def expect(self, series: Series) -> None:
        """Takes the times of the rows that have no score yet."""
        if self._operator.quiet and series.times is None and len(series) and not self._warned:
            logger.warning("%s has no dates, so the rules' quiet periods do not apply to it", series.source)
            self._warned = True
        self._coming = self._row, series

    def push(self, series: Series, *rows: Any, **options: Any) -> list[dict[str, Any]]:
        self.expect(series)
        return super().push(series, *rows, **options)

    def advance(self, *rows: Any, **options: Any) -> list[Change]:
        changes = super().advance(*rows, **options)
        for group in self._band.groups:  # Those that were too short at first.
            if group.id not in self._announced and self._lasts(event := self._band._describe(group, "open")):
                changes += self._with_openings([Change(self._watched - 1, "open", event)])
        oldest = min([self._row, *self._starts(), *(change.event.start for change in self._unscored)])
        self._breaches = [run for run in self._breaches if run[1] >= oldest]
        return changes

    def _arrive(self, values: np.ndarray, band: BandRows) -> list[Change]:
        operator, first_row, departures = self._operator, self._watched, band.departures
        self._silent = self._is_silent(first_row + np.arange(len(values)))
        hidden = self._silent | (operator.sign * departures < 0)
        if operator.least_change.any() or operator.least_share.any():
            hidden |= self._is_slight(band.signals, band.in_units("expected"), slice(None))
        if self._rules.precedents:
            known, self._far_runs = familiar(self._rules.precedents, band, self._far_runs)
            hidden |= known
        far = hidden & (np.abs(prominence(band)) > FAR)
        self._note_hidden(self._silent | far, first_row)
        # The jump back from a hidden departure must not make an event of the noise that follows it.
        rows = first_row + np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(far, rows, self._latest_far))
        hidden |= (rows - latest <= _REBOUND_ROWS) & (np.abs(departures) < GROSS)
        self._latest_far = latest[-1]
        departures = np.where(hidden, 0, departures)

        above, below = band.signals > operator.above, band.signals < operator.below
        if (breached := above | below).any():
            upwards, downwards = _BREACH * self._rules.margin * self._bars.size.reshape(-1, 2).T
            departures = np.where(above, upwards + np.abs(band.departures), departures)
            departures = np.where(below, -downwards - np.abs(band.departures), departures)
            self._breaches += (
                first_row + np.column_stack(find_runs(np.asarray(breached.any(1)))) - [0, 1]
            ).tolist()
        return super()._arrive(values, band._replace(departures=departures.astype(band.departures.dtype)))

    def _is_slight(self, values: Any, expected: Any, channels: Any) -> Any:
        least = self._operator.least_change[channels] + self._operator.least_share[channels] * np.abs(
            expected
        )
        return np.abs(values - expected) < least

    def _is_silent(self, rows: np.ndarray, earlier: Any = 0) -> np.ndarray:
        """(rows, channels) which cells are muted or quiet, on these rows or some intervals `earlier`."""
        (first_row, series), operator = self._coming, self._operator
        if not operator.quiet or series is None or series.times is None:
            return np.tile(operator.mute, (len(rows), 1))
        offsets = None if series.utc_offsets is None else series.utc_offsets[rows - first_row]
        times = series.times[rows - first_row] - np.asarray(earlier * self._rules.interval).astype("m8[ns]")
        return operator.quiet_cells(times, offsets) | operator.mute

    def _note_hidden(self, hidden: np.ndarray, first_row: int) -> None:
        """These cells explain a high score, which must not raise the event that the band was denied."""
        earlier, spans = self._hidden_since, []
        self._hidden_since = np.full(len(earlier), -1)
        for channel in np.flatnonzero(hidden.any(0)).tolist():
            for start, stop in np.column_stack(find_runs(hidden[:, channel])).tolist():
                first = int(earlier[channel]) if start == 0 and earlier[channel] >= 0 else first_row + start
                spans.append(Span(channel, first, first, first_row + stop - 1))
            self._hidden_since[channel] = first if stop == len(hidden) else -1
        self._note(spans)

    def _watch(self, values: np.ndarray, scores: np.ndarray) -> list[Change]:
        """A silent cell seems to have a new reading, so it is neither stuck nor missing."""
        readings = np.pi + self._watched + np.arange(len(values))[:, None]
        return super()._watch(np.where(self._silent, readings, values), scores)

    def _absences(self, band: BandRows, first_row: int) -> list[Change]:
        changes = []
        for change in super()._absences(band, first_row):
            absent = int(band.steps[change.row - first_row]) - 1
            steps = np.linspace(1, absent, min(absent, _TIMES_IN_A_GAP))
            heard = ~self._is_silent(np.full(len(steps), change.row), steps).all(0)
            if heard.any():
                changes.append(
                    change._replace(event=change.event._replace(channels=np.flatnonzero(heard).tolist()))
                )
        return changes

    def _adds_something(self, event: Event) -> bool:
        channel, sign = event.channels[0], {"up": 1, "down": -1, None: 0}[event.direction]
        if self._operator.sign[channel] * sign < 0:
            return False
        if event.value is not None and self._is_slight(event.value, event.expected, channel):
            return False
        return super()._adds_something(event)

    def _lasts(self, event: Event) -> bool:
        """Whether it is long enough for one of its channels, or need not be."""
        if (
            event.kind != "score"
            or event.end - event.start + 1 >= self._operator.least_rows[event.channels].min()
        ):
            return True
        return any(first <= event.end and last >= event.start for first, last in self._breaches)

    def _with_openings(self, changes: list[Change]) -> list[Change]:
        """A short event does not open. If it had opened before it turned out short, it ends as merged."""
        return super()._with_openings(
            [
                change if self._lasts(change.event) else change._replace(state="merged")
                for change in changes
                if change.state != "open" or self._lasts(change.event)
            ]
        )

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {
            "operator": [self._hidden_since, self._breaches, self._far_runs, self._latest_far]
        }

    def _take_over(self, saved: dict[str, Any]) -> None:
        super()._take_over(saved)
        if "operator" in saved:
            self._hidden_since, self._breaches, self._far_runs, self._latest_far = saved["operator"]
