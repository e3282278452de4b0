"""Events of the kind "score": runs of flags, joined, then judged, blamed and trimmed."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.events.event import LEADING_CHANNELS, Change, Event
from jaxtsad.events.rules import EventRules
from jaxtsad.events.runs import find_runs
from jaxtsad.events.significance import convincing, weights
from jaxtsad.events.trimming import LOUD, quiet_rows, standing_out

_ALIKE = 0.8  # Of the highest channel's score. In a mild event, only so high a channel shares the blame.
_TINY = 1e-30
_MOST_SEVERE = 1e30  # Keeps a severity finite over a threshold of 0.


class Evidence(NamedTuple):
    """Consecutive scored rows. `severities` are above 1 on the rows that count as flagged."""

    scores: np.ndarray
    thresholds: np.ndarray
    severities: np.ndarray
    channel_scores: np.ndarray

    def rows(self, start: int, stop: int | None = None) -> "Evidence":
        return Evidence(*(field[start:stop] for field in self))


def severities(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Each score over its threshold: above 1 just where it is flagged, even by a threshold of 0 or less."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        ratios = 1 + (scores - thresholds.astype(np.float64)) / np.abs(thresholds)
    return np.where(scores > thresholds, ratios.clip(np.nextafter(1, 2), _MOST_SEVERE), 0)


class Episode(NamedTuple):
    """Joined runs of flags, summed up in a size that does not grow with their length.

    Attributes:
        first, last: its outermost flagged rows.
        threshold: the one that the peak met.
        total: (channels,) the sum of its channel scores.
        head, tail: the channel scores of the rows at its two ends that trimming may cut.
        opened: whether it has become an event.
        weight: the sum of its rows' `weights`.
    """

    first: int
    last: int
    peak: int
    peak_score: float
    threshold: float
    severity: float
    total: np.ndarray
    head: np.ndarray
    tail: np.ndarray
    opened: bool
    weight: float = 0.0


def _begin(row: int, channels: int) -> Episode:
    nothing = np.zeros((0, channels), np.float32)
    return Episode(row, row - 1, row, -np.inf, 0.0, 0.0, np.zeros(channels), nothing, nothing, False)


def _extend(episode: Episode, rows: Evidence, trim: int) -> Episode:
    """The episode with the rows that follow it, up to a flagged one."""
    if not len(rows.scores):
        return episode
    cells, top = rows.channel_scores, int(np.where(rows.severities > 1, rows.scores, -np.inf).argmax())
    if rows.scores[top] > episode.peak_score:
        score, threshold, severity = (float(field[top]) for field in rows[:3])
        peak = episode.last + 1 + top
        episode = episode._replace(peak=peak, peak_score=score, threshold=threshold, severity=severity)
    if trim:
        head = np.concatenate([episode.head, cells[: trim - len(episode.head)]])
        episode = episode._replace(head=head, tail=np.concatenate([episode.tail, cells[-trim:]])[-trim:])
    return episode._replace(last=episode.last + len(cells), total=episode.total + cells.sum(0, np.float64))


def describe(episode: Episode, rules: EventRules) -> Event:
    """The episode as an event: trimmed, with its channels named."""
    quiet = max(rules.background.quiet, episode.threshold, _TINY)
    early = min(quiet_rows(episode.head, quiet), episode.peak - episode.first)
    late = min(quiet_rows(episode.tail[::-1], quiet), episode.last - episode.peak)
    start, end, total = episode.first + early, episode.last - late, episode.total
    if early or late:
        total = total - episode.head[:early].sum(0) - episode.tail[::-1][:late].sum(0)
    channels = np.argsort(-total, kind="stable")[:LEADING_CHANNELS]
    if rules.blame:
        means = total[channels] / (end + 1 - start)
        least = max(rules.blame * means[0], min(standing_out(quiet, max(means[0], 0)), _ALIKE * means[0]))
        channels = channels[: max(np.count_nonzero(means >= least), 1)]
    share = float(total.max() / max(total.sum(), _TINY))
    peak = (episode.peak, episode.peak_score, episode.severity)
    mild = bool(rules.trim and max(episode.head.max(), episode.tail.max()) < LOUD * quiet)
    return Event(f"score-{episode.first}", "score", start, end, *peak, channels.tolist(), mild, share=share)


class Episodes:
    """Follows the flags as they arrive. It keeps the latest episode, and the unflagged rows after it."""

    def __init__(self, rules: EventRules, announce: bool) -> None:
        self.rules, self.announce = rules, announce
        self.current: Episode | None = None
        self.waiting: Evidence | None = None

    def push(self, rows: Evidence, first_row: int) -> list[Change]:
        """What the rows from `first_row` on open and close."""
        join, changes = self.rules.join, []
        if self.waiting is not None:
            first_row -= len(self.waiting.scores)
            rows = Evidence(*map(np.concatenate, zip(self.waiting, rows, strict=True)))
        starts, stops = find_runs(rows.severities > 1)
        if self.current is not None:
            starts, stops = np.append(0, starts), np.append(0, stops)
        if not len(starts):
            return []
        apart = starts[1:] - stops[:-1] > join
        starts, stops = starts[np.append(True, apart)], stops[np.append(apart, True)]
        openings, weighed = self._openings(rows, starts)
        for start, opening, stop in zip(starts.tolist(), openings.tolist(), stops.tolist(), strict=True):
            over = len(rows.scores) - stop > join
            if over and opening >= stop and self.current is None:
                continue
            episode = self.current or _begin(first_row + start, rows.channel_scores.shape[1])
            if opening < stop and not episode.opened:
                episode = episode._replace(opened=True)
                if self.announce:
                    so_far = _extend(episode, rows.rows(start, opening + 1), self.rules.trim)
                    changes.append(Change(so_far.last, "open", describe(so_far, self.rules)))
            episode = episode._replace(weight=episode.weight + float(weighed[stop] - weighed[start]))
            self.current = _extend(episode, rows.rows(start, stop), self.rules.trim)
            self.waiting = None if over else Evidence(*map(np.copy, rows.rows(stop)))
            if over:
                changes += self.close(first_row + stop + join)
        return changes

    def close(self, row: int, status: str = "recovered") -> list[Change]:
        episode, self.current, self.waiting = self.current, None, None
        if not (episode and episode.opened):
            return []
        return [Change(row, "closed", describe(episode, self.rules)._replace(status=status))]

    def _openings(self, rows: Evidence, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each start, the first row that makes an event; and the weight before each row."""
        flagged, weighed = np.flatnonzero(rows.severities > 1), np.zeros(len(rows.scores) + 1)
        judged = rows.severities[flagged], rows.channel_scores[flagged], self.rules
        enough = np.append(flagged[convincing(*judged)], len(rows.scores))
        weighed[flagged + 1] = weights(*judged)
        weighed, lacking = weighed.cumsum(), np.ones(len(starts))
        lacking[0] -= self.current.weight if self.current else 0
        lasting = weighed.searchsorted(weighed[starts] + lacking) - 1
        return np.minimum(enough[enough.searchsorted(starts)], lasting), weighed

    def rows_in_use(self) -> list[int]:
        """The rows that the current episode may yet start, peak or end on."""
        if self.current is None or self.waiting is None:
            return []
        first, last, peak = self.current[:3]
        head = range(first, first + len(self.current.head) + 1)
        tail = range(last - len(self.current.tail), last + len(self.waiting.scores) + 1)
        return [*head, peak, *tail]

    def snapshot(self) -> list[Any]:
        return [self.current, self.waiting]

    def restore(self, saved: list[Any]) -> None:
        self.current, self.waiting = saved[0] and Episode(*saved[0]), saved[1] and Evidence(*saved[1])
