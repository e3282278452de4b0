"""Events that start from the band. Each channel has its own state; those that fail together share one."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.events.band.bars import CHORUS_ROWS, GROSS, NEVER, Bars, chorus, voices
from jaxtsad.events.band.cusum import NOTABLE, Notable, Sums, add_up, no_sums
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.event import LEADING_CHANNELS, Change, Event
from jaxtsad.events.rules import EventRules

_MOST_SEVERE = 1e9
_MOST_HABIT, _HABIT_ROWS, _REMEMBERED = 5, 3000, 32
_LOUD_VOICE = 16  # A cell with so much of a voice is blamed for a chorus.
_PAUSE_SHARE, _MOST_PAUSES = 4, 10  # Trouble may pause for a quarter of its length, up to ten times `join`.


@dataclasses.dataclass
class Trouble:
    """One lane's part in an event, from row `first` to row `last` so far.

    Attributes:
        weight: the sum of its notable departures, for blame.
        size: its largest departure, which was on row `peak` and had the `value` and `expected` value.
        severity: the most times that it has reached a bar.
        accepted: the latest row on which the band took a change in its channel for the new normal.
    """

    lane: int
    first: int
    last: int
    weight: int = 0
    size: float = 0.0
    peak: int = 0
    value: float = 0.0
    expected: float = 0.0
    severity: float = 1.0
    accepted: int = -1


@dataclasses.dataclass
class Group:
    """The troubles of one event. Others join it if they begin soon after the row `joined`."""

    id: str
    start: int
    joined: int
    troubles: list[Trouble]


class Span(NamedTuple):
    """Rows on which a channel was in an event. The band knew of it on row `known`."""

    channel: int
    known: int
    first: int
    last: int


class _Block(NamedTuple):
    """Rows from `first_row` on, and for each notable cell how many times it reaches a bar."""

    band: BandRows
    first_row: int
    cells: Notable
    severity: np.ndarray
    sustaining: np.ndarray  # The numbers of the cells that keep trouble going.
    edges: np.ndarray  # Where each lane's begin among them.


def _opening_places(block: _Block, loud: np.ndarray) -> list[int]:
    """The places among `block.sustaining` of the cells that reach a bar: by row, and largest first.

    A cell that follows one as severe in its lane is no news, unless it is `loud` in a chorus.
    """
    places = np.flatnonzero(block.severity[block.sustaining] >= 1)
    own = block.sustaining[places]
    row, lane, grade = (
        block.cells.row[own],
        block.cells.lane[own],
        np.minimum(block.severity[own], _MOST_HABIT) // 1,
    )
    news = loud[own] | (np.diff(lane, prepend=-1) != 0) | (np.diff(row, prepend=0) > 1)
    news |= np.diff(grade, prepend=0) > 0
    return places[news][np.lexsort((-block.cells.size[own[news]], row[news]))].tolist()


class BandEvents:
    """Follows the band's departures as they arrive. It gives the same events however the rows are cut."""

    def __init__(self, rules: EventRules, bars: Bars) -> None:
        self.rules, self.bars = rules, bars
        self._pauses = max(rules.join, 1), _MOST_PAUSES * max(rules.join, 1)
        self.spans: list[Span] = []  # For the caller to empty.
        self._begin()

    def _begin(self) -> None:
        self.sums = no_sums(len(self.bars.size) // 2)
        self.voices: np.ndarray = np.zeros(CHORUS_ROWS - 1)  # Of the latest rows.
        self.groups: list[Group] = []
        self.opened: list[list[int]] = []  # The lane and the row of the latest openings.

    def push(self, band: BandRows, departures: np.ndarray, first_row: int) -> list[Change]:
        """What the rows from `first_row` on open and close."""
        self.sums, cells = add_up(self.sums, departures, first_row)
        severity, loud = self._severities(cells, band, first_row)
        sustaining = np.flatnonzero(
            (severity >= 1)
            | (cells.size > GROSS * self.bars.restless)
            | (cells.total >= self.bars.lasting[cells.lane])
        )
        edges = cells.lane[sustaining].searchsorted(np.arange(len(self.bars.size) + 1))
        block = _Block(band, first_row, cells, severity, sustaining, edges)
        latest = {trouble.lane: (group, trouble) for group in self.groups for trouble in group.troubles}
        for _, trouble in latest.values():
            self._follow(trouble, block, edges[trouble.lane])

        changes = []
        for place in _opening_places(block, loud):
            cell = sustaining[place]
            lane, row, since = int(cells.lane[cell]), int(cells.row[cell]), int(cells.since[cell])
            if lane in latest and row <= self._deadline(latest[lane][1]):
                if loud[cell]:
                    latest[lane][0].joined = row
                continue
            if severity[cell] < self._habit(lane, since):
                continue
            if cells.total[cell] < self.bars.lasting[lane]:
                # What came before a sudden departure may be noise.
                since = max(since, row - CHORUS_ROWS + 1)
            trouble = Trouble(lane, since, row)
            if (group := self._group_for(since, row)) is None:
                self.groups.append(group := Group(f"score-{row}-{lane // 2}", since, row, []))
                self.opened = [*self.opened[-_REMEMBERED:], [lane, row]]
                self._take(opened := dataclasses.replace(trouble), block, sustaining[place : place + 1])
                changes.append(
                    Change(row, "open", self._describe(Group(group.id, since, row, [opened]), "open"))
                )
            group.start, group.joined = min(group.start, since), row
            group.troubles.append(trouble)
            latest[lane] = group, trouble
            self._follow(trouble, block, place)
        return changes + self._close_before(first_row + len(departures))

    def close(self, row: int) -> list[Change]:
        """Ends the series before `row`."""
        changes = [
            Change(row, "closed", self._describe(group, self._status(group, row))) for group in self.groups
        ]
        self._begin()
        return changes

    def _severities(self, cells: Notable, band: BandRows, first_row: int) -> tuple[np.ndarray, np.ndarray]:
        """How many times each cell reaches a bar, and whether it is part of a chorus that reaches its own."""
        heard = (self.bars.size < NEVER) & np.repeat(self.bars.further < NEVER, 2)
        own = voices(cells, band.jumps, first_row) * heard[cells.lane]
        by_row = np.append(self.voices, np.bincount(cells.row - first_row, own, len(band.steps)))
        self.voices, margin = by_row[1 - CHORUS_ROWS :], self.rules.margin
        together = chorus(by_row)[cells.row - first_row] * (own >= _LOUD_VOICE) / (margin * self.bars.chorus)
        alone = (
            np.maximum(cells.size / self.bars.size[cells.lane], cells.total / self.bars.total[cells.lane])
            / margin
        )
        return np.maximum(alone, together), together >= 1

    def _habit(self, lane: int, since: int) -> float:
        """The severity that it takes. On restless rows, it rises in a lane that has opened events of late."""
        if self.bars.restless < 2:
            return 1.0
        recent = sum(own == lane and row > since - _HABIT_ROWS for own, row in self.opened)
        return min(1 + recent, _MOST_HABIT)

    def _deadline(self, trouble: Trouble) -> int:
        """The last row on which it may go on."""
        shortest, longest = self._pauses
        return trouble.last + 1 + min(max((trouble.last - trouble.first) // _PAUSE_SHARE, shortest), longest)

    def _group_for(self, since: int, row: int) -> Group | None:
        join = self.rules.join
        for group in reversed(self.groups):
            if group.start - join <= since <= group.joined + join and row <= max(
                map(self._deadline, group.troubles)
            ):
                return group
        return None

    def _follow(self, trouble: Trouble, block: _Block, place: int) -> None:
        """Adds its lane's sustaining cells, from that `place` among them up to the first long pause."""
        own = block.sustaining[place : block.edges[trouble.lane + 1]]
        rows, (shortest, longest) = np.concatenate([[trouble.last], block.cells.row[own]]), self._pauses
        pauses = np.minimum(np.maximum((rows[:-1] - trouble.first) // _PAUSE_SHARE, shortest), longest)
        late = rows[1:] - rows[:-1] > 1 + pauses
        if len(own := own[: late.argmax()] if late.any() else own):
            self._take(trouble, block, own)
            channel, known = trouble.lane // 2, int(rows[1])
            self.spans.append(Span(channel, known, trouble.first, trouble.last))
        first, stop = (max(row + 1 - block.first_row, 0) for row in (trouble.peak, self._deadline(trouble)))
        if len(accepted := np.flatnonzero(block.band.accepted[first:stop, trouble.lane // 2])):
            trouble.accepted = block.first_row + first + int(accepted[-1])

    def _take(self, trouble: Trouble, block: _Block, own: np.ndarray) -> None:
        sizes = np.minimum(block.cells.size[own], _MOST_SEVERE)
        if sizes.max() > trouble.size:
            trouble.size, trouble.peak = float(sizes.max()), int(block.cells.row[own[sizes.argmax()]])
            row, channel = trouble.peak - block.first_row, trouble.lane // 2
            trouble.value = float(block.band.signals[row, channel])
            trouble.expected = float(block.band.in_units("expected", row)[channel])
        trouble.weight += int((16 * (sizes - NOTABLE)).astype(np.int64).sum()) + len(own)
        trouble.severity = min(max(trouble.severity, float(block.severity[own].max())), _MOST_SEVERE)
        trouble.last = int(block.cells.row[own[-1]])

    def _close_before(self, row: int) -> list[Change]:
        deadlines = [max(map(self._deadline, group.troubles)) for group in self.groups]
        groups = list(zip(deadlines, self.groups, strict=True))
        self.groups = [group for deadline, group in groups if deadline >= row]
        return [
            Change(deadline, "closed", self._describe(group, self._status(group, row)))
            for deadline, group in groups
            if deadline < row
        ]

    def _status(self, group: Group, row: int) -> str:
        latest = max(group.troubles, key=lambda trouble: trouble.last)
        if latest.accepted <= latest.last and row <= latest.last + 1 + self.rules.join:
            return "open"
        return "accepted" if latest.accepted > latest.peak else "recovered"

    def _describe(self, group: Group, status: str) -> Event:
        weights: dict[int, int] = {}
        for trouble in group.troubles:
            weights[trouble.lane // 2] = weights.get(trouble.lane // 2, 0) + trouble.weight
        channels = sorted(weights, key=lambda channel: -weights[channel])[:LEADING_CHANNELS]
        channels = [
            channel for channel in channels if weights[channel] >= self.rules.blame * weights[channels[0]]
        ]
        worst = max(
            (each for each in group.troubles if each.lane // 2 == channels[0]), key=lambda each: each.size
        )
        return Event(
            id=group.id,
            kind="score",
            start=group.start,
            end=max(trouble.last for trouble in group.troubles),
            peak=worst.peak,
            peak_score=None,
            severity=max(trouble.severity for trouble in group.troubles),
            channels=channels,
            direction=("up", "down")[worst.lane % 2],
            value=worst.value,
            expected=worst.expected,
            status=status,
        )

    def rows_in_use(self) -> list[int]:
        """The rows that an event may yet start, peak or end on."""
        troubles = [trouble for group in self.groups for trouble in group.troubles]
        return [
            *self.sums.since.tolist(),
            *(row for each in troubles for row in (each.first, each.peak, each.last)),
        ]

    def snapshot(self) -> list[Any]:
        return [self.sums, self.voices, [dataclasses.astuple(group) for group in self.groups], self.opened]

    def restore(self, saved: list[Any]) -> None:
        self.sums, self.voices, self.opened = Sums(*saved[0]), saved[1], saved[3]
        self.groups = [
            Group(name, start, joined, [Trouble(*each) for each in troubles])
            for name, start, joined, troubles in saved[2]
        ]
