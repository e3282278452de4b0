"""Events of scores and of failed sensors, followed as the rows arrive. `score` and streams both run this.

It is all that a model without a band has. `band/tracker.py` builds on it.
"""

from typing import Any

import numpy as np

from jaxtsad.data.rates import without_stand_ins
from jaxtsad.data.series import Series
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.event import Change, Event
from jaxtsad.events.rules import EventRules
from jaxtsad.events.score_events import Episodes, Evidence, severities
from jaxtsad.events.sensor_faults import Fault, Watch
from jaxtsad.events.trimming import LOUD

_BLOCK_CELLS = 2**16
_PATIENCE_ROWS = 200  # How long a score event waits to learn whether its channels are stuck.


class Tracker:
    """Gives the same events however the rows are cut, in memory that does not grow with their number.

    Args:
        first_row: the number of the first row that it will get.
        announce: whether to describe score events as they open, too.
    """

    def __init__(self, rules: EventRules, first_row: int = 0, announce: bool = True) -> None:
        self._rules, self._settings = rules, rules.settings
        self._row = self._watched = first_row  # The next row to be scored, and the next to arrive.
        self._reach = max(rules.join, rules.trim // 2)  # How long a fault may lift the score after it.
        self._episodes = Episodes(rules, announce)
        self._watches = {
            kind: Watch(kind, factor, rules.join, rules.sensors, first_row)
            for kind, factor in (("stuck", rules.stuck), ("missing", rules.missing))
            if factor and rules.sensors is not None
        }
        self._stuck: list[Fault] = []  # Those that may explain a score event.
        self._held: list[Change] = []  # Score events that have ended, and may turn out to be stuck ones.
        self._owed: list[Change] = []  # Events that a change of the rules has closed.
        self._times: dict[int, Any] = {}

    def push(
        self,
        series: Series,
        scores: np.ndarray,
        thresholds: np.ndarray,
        channel_scores: np.ndarray,
        last: bool = False,
        band: BandRows | None = None,
    ) -> list[dict[str, Any]]:
        """Takes the next scored rows, oldest first, and returns a record of each change that they cause.

        A record has "event" ("open", "closed" or "merged"), "id", and the columns of `result.events`.
        With a `band`, it and `series` go on past the scores, to the rows that are still waiting for theirs.
        """
        if series.time_column is not None:
            self._times.update(enumerate(series.time_column.tolist(), self._row))
        changes = self.advance(series.values, scores, thresholds, channel_scores, last, band)
        records = [self._record(change, series.columns) for change in changes]
        if self._times:
            self._times = {row: self._times.get(row) for row in self._rows_in_use()}
        return records

    def advance(
        self,
        values: np.ndarray,
        scores: np.ndarray,
        thresholds: np.ndarray,
        channel_scores: np.ndarray,
        last: bool,
        band: BandRows | None = None,
    ) -> list[Change]:
        """`push` without names or times."""
        rows = Evidence(scores, thresholds, severities(scores, thresholds), channel_scores)
        size, changes, self._owed = max(_BLOCK_CELLS // values.shape[1], 256), self._owed, []
        for first in range(0, len(scores), size):
            changes += self._watch(values[first : first + size], scores[first : first + size])
            changes += self._advance(rows.rows(first, first + size))
        if last:
            changes += self._close()
        return sorted(changes, key=lambda change: change.row)

    def _close(self) -> list[Change]:
        self._held += self._episodes.close(self._row, "open")
        changes = [change for watch in self._watches.values() for change in watch.close(self._watched)]
        changes += self._release(last=True)
        self._stuck = []
        return changes

    def _watch(self, values: np.ndarray, scores: np.ndarray) -> list[Change]:
        changes = []
        if self._watches and self._rules.sensors is not None:
            values = without_stand_ins(np.asarray(values, np.float64), self._rules.sensors.stand_ins)
        for kind, watch in self._watches.items():
            found, faults = watch.push(values, scores, self._watched)
            changes += found
            if kind == "stuck":
                self._stuck = list({fault[:2]: fault for fault in [*self._stuck, *faults]}.values())
        self._watched += len(values)
        return changes

    def _advance(self, rows: Evidence) -> list[Change]:
        changes: list[Change] = []
        for change in self._episodes.push(self._without_stuck(rows), self._row):
            (changes if change.state == "open" else self._held).append(change)
        self._row += len(rows.scores)
        changes += self._release()
        self._stuck = [fault for fault in self._stuck if self._still_matters(fault)]
        return changes

    def _without_stuck(self, rows: Evidence) -> Evidence:
        """A stuck channel has its event. It may lift the score, so others must then stand out unsmoothed."""
        if not self._stuck:
            return rows
        others, counts = rows.channel_scores.copy(), np.ones(len(rows.scores), bool)
        for fault in self._stuck:
            first, stop = max(fault.raised - self._row, 0), fault.end + 1 - self._row
            others[first : max(stop + self._rules.join, 0), fault.channel] = 0
            counts[first : max(stop + self._reach, 0)] = False
        counts |= others.max(1) > LOUD * np.maximum(self._rules.background.quiet, rows.thresholds)
        return rows._replace(severities=rows.severities * counts, channel_scores=others)

    def _release(self, last: bool = False) -> list[Change]:
        """The held events whose fate is known: "merged" if stuck channels explain them, else "closed"."""
        watch, join = self._watches.get("stuck"), self._rules.join
        if watch is None:
            released, self._held = self._held, []
            return released
        ended, released, self._held = self._held, [], []
        for change in ended:
            start, deadline = change.event.start, change.event.end + _PATIENCE_ROWS
            explained = {
                fault.channel
                for fault in self._stuck
                if fault.start - join <= start < fault.raised <= deadline
            }
            if change.event.mild:  # Any stuck channel explains it.
                left = not explained
                may_stick = any(
                    watch.undecided(channel, start + join) for channel in range(len(watch.limits))
                )
            else:
                left = bool(others := set(change.event.channels) - explained)
                may_stick = all(watch.undecided(channel, start + join) for channel in others)
            if left and may_stick and not last and self._watched <= deadline:
                self._held.append(change)
            else:
                released.append(change if left else change._replace(state="merged"))
        return released

    def _starts(self) -> list[int]:
        """The first rows of the score events whose fate is not known."""
        current = self._episodes.current
        return [change.event.start for change in self._held] + ([current.first] if current else [])

    def _still_matters(self, fault: Fault) -> bool:
        earliest = fault.start - self._rules.join - self._rules.trim
        explains = any(earliest <= first < fault.raised for first in self._starts())
        return explains or fault.end + self._reach >= self._row

    def _rows_in_use(self) -> set[int]:
        held = (row for _, _, event in self._held for row in (event.start, event.peak, event.end))
        watched = (row for watch in self._watches.values() for row in watch.rows_in_use())
        return {self._row - 1, *held, *watched, *self._episodes.rows_in_use()}

    def _record(self, change: Change, columns: tuple[str, ...]) -> dict[str, Any]:
        event = change.event
        record = {
            "event": change.state,
            "id": event.id,
            "start": event.start,
            "end": event.end,
            "start_time": self._times.get(event.start),
            "end_time": self._times.get(event.end),
            "peak_score": event.peak_score,
            "leading_channels": [columns[channel] for channel in event.channels],
            "peak": event.peak,
            "peak_time": self._times.get(event.peak),
            "severity": event.severity,
            "kind": event.kind,
            "direction": event.direction,
            "value": event.value,
            "expected": event.expected,
            "status": "open" if change.state == "open" else event.status,
        }
        return {name: value for name, value in record.items() if self._times or not name.endswith("_time")}

    def snapshot(self) -> dict[str, Any]:
        """The state, as lists and dicts of arrays and JSON values."""
        times = [time if isinstance(time, int | float | None) else str(time) for time in self._times.values()]
        return {
            "settings": self._settings,
            "row": self._row,
            "watched": self._watched,
            "episodes": self._episodes.snapshot(),
            "watches": {kind: watch.snapshot() for kind, watch in self._watches.items()},
            "stuck": self._stuck,
            "held": self._held,
            "owed": self._owed,
            "times": [np.array(list(self._times), np.int64), times],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Goes on from a `snapshot`, as a new tracker of that row. Other settings close its open events."""
        self._times = dict(zip(saved["times"][0].tolist(), saved["times"][1], strict=True))
        if (settings := {"band": False, **saved["settings"]}) == self._settings:
            self._take_over(saved)
            return
        from jaxtsad.events.band.tracker import new_tracker  # It imports this module.

        earlier = new_tracker(self._rules._replace(**settings))
        earlier._take_over(saved)
        self._owed = earlier._owed + earlier._close()

    def _take_over(self, saved: dict[str, Any]) -> None:
        self._watched = saved.get("watched", saved["row"])
        self._row, self._stuck = saved["row"], [Fault(*fault) for fault in saved["stuck"]]
        self._held, self._owed = (
            [Change(row, state, Event(*event)) for row, state, event in saved[name]]
            for name in ("held", "owed")
        )
        self._episodes.restore(saved["episodes"])
        for kind, watch in self._watches.items():
            watch.restore(saved["watches"][kind])
