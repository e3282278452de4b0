"""Events of the kinds "stuck" and "missing": streaks far longer than any in training."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.sensors import Sensors
from jaxtsad.data.streaks import Streaks, gaps, no_streaks, repeats
from jaxtsad.events.event import Change, Event
from jaxtsad.events.runs import find_runs

_CHANCE_ROWS = 3  # A streak this long may happen, even if training had none.


class Fault(NamedTuple):
    """One channel's streak, which passed its limit on the row `raised`. `end` is its last row so far."""

    channel: int
    start: int
    raised: int
    end: int


class Watch:
    """Follows one kind of streak in every channel. Channels that fail together share an event."""

    def __init__(self, kind: str, factor: float, join: int, sensors: Sensors, first_row: int) -> None:
        self.kind, self.factor, self.join = kind, factor, join
        longest = sensors.longest_repeat if kind == "stuck" else sensors.longest_gap
        self.limits, self.floor = factor * np.maximum(longest, _CHANCE_ROWS), sensors.floor
        self._begin(first_row)

    def _begin(self, first_row: int) -> None:
        self.streaks = no_streaks(len(self.limits), first_row)
        self.rows, self.scores = np.zeros(0, np.int64), np.zeros(0)  # The peaks of the current streaks.
        self.events: dict[str, Event] = {}
        self.failing: dict[int, tuple[str, int]] = {}  # Each failed channel's event, and when it was raised.

    def push(
        self, values: np.ndarray, scores: np.ndarray, first_row: int
    ) -> tuple[list[Change], list[Fault]]:
        """What (rows, channels) readings from `first_row` on open and close, and the faults in them."""
        after = first_row + len(values)
        if self.kind == "missing" and not self.events and np.isfinite(values).all():
            self._begin(after)
            return [], []
        streaks = (repeats if self.kind == "stuck" else gaps)(values, self.streaks, first_row)
        self.rows = np.append(self.rows, np.arange(first_row, after))
        self.scores = np.append(self.scores, scores)
        faults, steps = [], []
        for channel in sorted(
            {*self.failing, *np.flatnonzero(streaks.length.max(0) >= self.limits).tolist()}
        ):
            # Index 0 is the row before these.
            since, length, value = (
                np.append(old[channel], new[:, channel])
                for old, new in zip(self.streaks, streaks, strict=True)
            )
            overruns = length / (
                self.limits[channel] * np.where(self._resting(value, channel), self.factor, 1)
            )
            for first, stop in np.column_stack(find_runs(overruns >= 1)).tolist():
                raised = first_row + first - 1 if first else self.failing[channel][1]
                faults.append(fault := Fault(channel, int(since[first]), raised, first_row + stop - 2))
                if first:
                    steps.append((raised, True, self._describe(fault, raised, overruns[first])))
                steps.append((fault.end + 1, False, self._describe(fault, fault.end, overruns[stop - 1])))
        changes = []
        for row, fails, part in sorted(steps):
            changes += self._fail(row, part) if fails else self._update(row, part, recovered=row < after)
        self.streaks = streaks.latest()
        self._keep_peaks()
        return changes, faults

    def close(self, row: int) -> list[Change]:
        changes = [Change(row, "closed", event._replace(status="open")) for event in self.events.values()]
        self._begin(row)
        return changes

    def undecided(self, channel: int, row: int) -> bool:
        """Whether a streak that began by `row` goes on, and may yet become a fault."""
        going = self.streaks.since[channel] <= row and channel not in self.failing
        return bool(going and np.isfinite(self.limits[channel]))

    def _resting(self, values: np.ndarray, channel: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            return values.astype(np.float32) == np.float32(self.floor[channel])

    def _describe(self, fault: Fault, end: int, overrun: float) -> Event:
        first, stop = self.rows.searchsorted([fault.start, end + 1])
        top = first + self.scores[first:stop].argmax()
        name = f"{self.kind}-{fault.start}-{fault.channel}"
        peak = (int(self.rows[top]), float(self.scores[top]))
        return Event(name, self.kind, fault.start, end, *peak, float(overrun), [fault.channel])

    def _fail(self, row: int, part: Event) -> list[Change]:
        together = (event for event in self.events.values() if abs(event.start - part.start) <= self.join)
        event = next(together, part)
        self.events[event.id], self.failing[part.channels[0]] = _combine(event, part), (event.id, row)
        return [Change(row, "open", part)] if event is part else []

    def _update(self, row: int, part: Event, recovered: bool) -> list[Change]:
        name, _ = self.failing.pop(part.channels[0]) if recovered else self.failing[part.channels[0]]
        self.events[name] = _combine(self.events[name], part)
        goes_on = any(other == name for other, _ in self.failing.values())
        return [] if goes_on else [Change(row, "closed", self.events.pop(name))]

    def _keep_peaks(self) -> None:
        unbeaten = np.flatnonzero(self.scores >= np.maximum.accumulate(self.scores[::-1])[::-1])
        places = np.unique(self.rows[unbeaten].searchsorted(self.streaks.since))
        kept = unbeaten[places[places < len(unbeaten)]]
        self.rows, self.scores = self.rows[kept], self.scores[kept]

    def rows_in_use(self) -> list[int]:
        """The rows that an event may yet start, peak or end on."""
        named = (row for event in self.events.values() for row in (event.start, event.peak, event.end))
        return [*self.streaks.since.tolist(), *self.rows.tolist(), *named]

    def snapshot(self) -> list[Any]:
        return [self.streaks, self.rows, self.scores, list(self.events.values()), list(self.failing.items())]

    def restore(self, saved: list[Any]) -> None:
        streaks, self.rows, self.scores, events, failing = saved
        self.streaks, self.events = Streaks(*streaks), {event[0]: Event(*event) for event in events}
        self.failing = {channel: (name, raised) for channel, (name, raised) in failing}


def _combine(event: Event, part: Event) -> Event:
    highest = max(event, part, key=lambda one: (one.peak_score, -one.peak))
    return event._replace(
        start=min(event.start, part.start),
        end=max(event.end, part.end),
        peak=highest.peak,
        peak_score=highest.peak_score,
        severity=max(event.severity, part.severity),
        channels=sorted({*event.channels, *part.channels}),
    )
