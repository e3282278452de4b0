"""Events for a model with a band. The band, and the watch for failed sensors, see each row as it arrives.

Scores come later, since they wait for the rows after them. They add the wrong shapes that the band misses.
"""

from typing import Any

import numpy as np

from jaxtsad.events.band.bars import CHORUS_ROWS, NEVER
from jaxtsad.events.band.events import BandEvents, Span
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.event import Change, Event
from jaxtsad.events.rules import EventRules
from jaxtsad.events.score_events import Episodes, Evidence, describe, severities
from jaxtsad.events.tracker import Tracker

_BLOCK_CELLS = 2**18
_LEAST_ABSENT = 3  # Rows.
_ECHO = 128  # Rows after a fault or a gap, in which the score's windows still hold it.
_LONE_SHARE = 0.7  # Of the channel scores. With more, one channel carries an event.
_NARROWING, _LONGEST_NARROWED = 0.75, 1000  # The power of the peak's severity that counts; rows.
_STRICTER = 1.2  # Multiplies the margin for the score's events, since the band finds the plain faults.
_MOST_SPANS = 2000
_EVERY_CHANNEL = -1


def new_tracker(rules: EventRules, first_row: int = 0, announce: bool = True) -> Tracker:
    """The kind of tracker that the rules call for."""
    return (BandTracker if rules.uses_band else Tracker)(rules, first_row, announce)


class BandTracker(Tracker):
    """A `Tracker` whose events start from the band."""

    def __init__(self, rules: EventRules, first_row: int = 0, announce: bool = True) -> None:
        assert rules.bars is not None
        super().__init__(rules._replace(join=min(rules.join, rules.most_join)), first_row, announce=False)
        self._episodes = Episodes(self._rules._replace(margin=_STRICTER * rules.margin), announce=False)
        self._settings, self._coarse = rules.settings, rules.most_join < rules.join
        self._bars, self._announce = rules.bars, announce
        self._band = BandEvents(self._rules, rules.bars)
        self._spans: list[Span] = []  # Where the band explains a high score.
        self._announced: set[str] = set()
        self._unscored: list[Change] = []  # Events that have ended, and wait for their peak's score.
        self._scores: dict[int, float] = {}  # Of the rows that may be a peak.
        self._flagged: np.ndarray = np.zeros((2, 0))  # The episode's latest flagged rows and severities.
        self._peak: list[Any] = []  # The signals and the expected values at the current episode's peak.

    def advance(
        self,
        values: np.ndarray,
        scores: np.ndarray,
        thresholds: np.ndarray,
        channel_scores: np.ndarray,
        last: bool,
        band: BandRows | None = None,
    ) -> list[Change]:
        assert band is not None
        rows = Evidence(scores, thresholds, severities(scores, thresholds), channel_scores)
        size, first_row = max(_BLOCK_CELLS // values.shape[1], 256), self._row
        changes, owed, self._owed = [], self._owed, []
        for first in range(0, len(values), size):
            if (new := max(first, self._watched - first_row)) < min(first + size, len(values)):
                changes += self._arrive(values[new : first + size], band.rows(new, first + size))
            changes += self._score(rows.rows(first, first + size), band.rows(first, first + size))
        return owed + self._with_openings(changes) + (self._close() if last else [])

    def _arrive(self, values: np.ndarray, band: BandRows) -> list[Change]:
        first_row = self._watched
        changes = self._watch(values, np.zeros(len(values))) + self._absences(band, first_row)
        departures = band.departures
        for fault in self._stuck:  # A stuck channel has its event.
            departures = departures.copy() if departures is band.departures else departures
            departures[
                max(fault.raised - first_row, 0) : max(fault.end + 1 - first_row, 0), fault.channel
            ] = 0
        for change in self._band.push(band, departures, first_row):
            (changes if change.state == "open" else self._held).append(change)
        self._note(self._band.spans)
        self._band.spans = []
        self._unscored += [change for change in changes if change.state != "open"]
        return [change for change in changes if change.state == "open"]

    def _absences(self, band: BandRows, first_row: int) -> list[Change]:
        """An event for each gap in time that is far longer than any in training, on the rows around it."""
        changes, channels = [], list(range(band.signals.shape[1]))
        limit = max(self._rules.missing * (self._rules.longest_step - 1), _LEAST_ABSENT)
        for place in np.flatnonzero(band.steps > _LEAST_ABSENT).tolist():
            row, absent = first_row + place, int(band.steps[place]) - 1
            self._note([Span(_EVERY_CHANNEL, row, row, row)])  # The score's windows run across the gap.
            if self._rules.missing and absent >= limit:
                event = Event(f"missing-{row}", "missing", row - 1, row, row, None, absent / limit, channels)
                changes.append(Change(row, "closed", event))
        return changes

    def _note(self, spans: list[Span]) -> None:
        """Keeps the spans, with those that go on from an earlier one joined to it."""
        known = {(span.channel, span.first): span for span in self._spans}
        for span in spans:
            earlier = known.get(key := (span.channel, span.first), span)
            known[key] = span._replace(
                known=min(earlier.known, span.known), last=max(earlier.last, span.last)
            )
        self._spans = list(known.values())

    def _score(self, rows: Evidence, band: BandRows) -> list[Change]:
        first_row, changes = self._row, []

        def cells_at(row: int) -> list[Any]:
            place = row - first_row
            return self._peak if place < 0 else [band.signals[place].copy(), band.in_units("expected", place)]

        if len(rows.scores):
            counted = self._without_stuck(rows)
            flagged = np.flatnonzero(counted.severities > 1)
            self._flagged = np.hstack([self._flagged, [first_row + flagged, counted.severities[flagged]]])
            for change in self._episodes.push(counted, first_row):
                self._end_episode(change, cells_at(change.event.peak))
            self._row += len(rows.scores)
            episode = self._episodes.current
            self._peak = cells_at(episode.peak) if episode else []
            reach = _LONGEST_NARROWED + self._rules.trim + self._rules.join + 1
            kept = max(episode.first, self._row - reach) if episode else self._row
            self._flagged = self._flagged[:, self._flagged[0] >= kept]
            if (
                self._announce
                and episode
                and episode.opened
                and f"score-{episode.first}" not in self._announced
            ):
                event = _with_cells(describe(episode, self._rules), self._peak)
                changes += [Change(self._row - 1, "open", event)] * self._adds_something(event)
        self._unscored += self._release()
        self._stuck = [fault for fault in self._stuck if self._still_matters(fault)]
        scored = {
            row: rows.scores[row - first_row] for row in self._rows_in_use() if first_row <= row < self._row
        }
        self._scores = {row: float(score) for row, score in (self._scores | scored).items()}
        changes += self._with_scores()
        oldest = min([self._row, *super()._starts()]) - max(_ECHO, self._rules.join)
        self._spans = [span for span in self._spans if span.last >= oldest][-_MOST_SPANS:]
        return changes

    def _end_episode(self, change: Change, cells: list[Any]) -> None:
        change = change._replace(event=self._narrowed(_with_cells(change.event, cells)))
        if self._adds_something(change.event):
            self._held.append(change)
        else:
            self._unscored.append(change._replace(state="merged"))

    def _narrowed(self, event: Event) -> Event:
        """Without the rows at its ends over which long windows have spread a high score."""
        rows, heights = self._flagged
        high = rows[(rows >= event.start) & (rows <= event.end) & (heights >= event.severity**_NARROWING)]
        if not (self._rules.trim and len(high) and _ECHO < event.end - event.start < _LONGEST_NARROWED):
            return event
        return event._replace(start=min(int(high[0]), event.peak), end=max(int(high[-1]), event.peak))

    def _adds_something(self, event: Event) -> bool:
        """Whether an event of the score tells what the band cannot."""
        rules, channel = self._rules, event.channels[0]
        if event.severity < 1 + rules.margin * self._bars.further[channel]:
            return False
        if event.share > _LONE_SHARE and event.severity < 1 + rules.margin * self._bars.lone:
            return False
        if self._bars.further[channel] >= NEVER or (event.mild and self._coarse):
            return False
        for span in self._spans:
            if span.known <= event.end + rules.join:
                near = span.first <= event.end + rules.join and span.last + rules.join >= event.start
                echoes = span.channel in (channel, _EVERY_CHANNEL) and span.last + _ECHO >= event.start
                if echoes or (near and (span.channel in event.channels or span.first + _ECHO >= event.start)):
                    return False
        return True

    def _with_scores(self) -> list[Change]:
        """The ended events whose peak has been scored."""
        ready = [change for change in self._unscored if change.event.peak < self._row]
        self._unscored = [change for change in self._unscored if change.event.peak >= self._row]
        for number, change in enumerate(ready):
            if change.event.peak_score is None or change.event.kind != "score":
                event = change.event._replace(peak_score=self._scores.get(change.event.peak))
                ready[number] = change._replace(event=event)
        self._scores = {row: self._scores[row] for row in self._rows_in_use() & self._scores.keys()}
        return ready

    def _with_openings(self, changes: list[Change]) -> list[Change]:
        """Every event that is told of opens once, and then closes or merges."""
        told = []
        for change in sorted(changes, key=lambda change: (change.row, change.state != "open")):
            name, opening = change.event.id, change.event._replace(status="open")
            if change.state == "open":
                self._announced.add(name)
                told.append(
                    change._replace(
                        event=opening._replace(peak_score=None) if opening.kind != "score" else opening
                    )
                )
            elif name in self._announced:
                self._announced.remove(name)
                told.append(change)
            elif change.state == "closed":
                told += [Change(change.row, "open", opening), change]
        return told

    def _close(self) -> list[Change]:
        self._held += self._band.close(self._watched)
        for change in self._episodes.close(self._row, "open"):
            self._end_episode(change, self._peak)
        self._unscored += super()._close()
        ended, self._spans, self._peak = self._with_scores(), [], []
        ended, self._unscored = ended + self._unscored, []  # Only a change of settings leaves any unscored.
        return self._with_openings(ended)

    def _starts(self) -> list[int]:
        return [*super()._starts(), *(group.start for group in self._band.groups)]

    def _rows_in_use(self) -> set[int]:
        ended = (row for _, _, event in self._unscored for row in (event.start, event.peak, event.end))
        return {
            *super()._rows_in_use(),
            *range(self._watched - CHORUS_ROWS, self._watched),
            *ended,
            *self._flagged[0].astype(int).tolist(),
            *self._band.rows_in_use(),
        }

    def snapshot(self) -> dict[str, Any]:
        own = [self._spans, sorted(self._announced), self._unscored, list(self._scores.items()), self._peak]
        return super().snapshot() | {"band": [self._band.snapshot(), *own, self._flagged]}

    def _take_over(self, saved: dict[str, Any]) -> None:
        super()._take_over(saved)
        band, spans, announced, unscored, scores, self._peak, self._flagged = saved["band"]
        self._band.restore(band)
        self._spans, self._announced, self._scores = (
            [Span(*span) for span in spans],
            set(announced),
            dict(scores),
        )
        self._unscored = [Change(row, state, Event(*event)) for row, state, event in unscored]


def _with_cells(event: Event, cells: list[Any]) -> Event:
    """With its leading channel's value and expected value, from those of the peak's row."""
    value, expected = (float(row[event.channels[0]]) for row in cells)
    if not np.isfinite(value):
        return event._replace(expected=expected)
    return event._replace(direction="up" if value > expected else "down", value=value, expected=expected)
