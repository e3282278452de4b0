"""An event, and a change in its state."""

from typing import NamedTuple

LEADING_CHANNELS = 3


class Event(NamedTuple):
    """One event, with rows counted from the start of the series and channels by position.

    A `mild` one has no loud channel score at either end, so its blame is unsure. `share` is the leading
    channel's part of the channel scores. `peak_score` is None until
    the peak's row has been scored. `docs/events.md` explains the other fields.
    """

    id: str
    kind: str
    start: int
    end: int
    peak: int
    peak_score: float | None
    severity: float
    channels: list[int]
    mild: bool = False
    direction: str | None = None
    value: float | None = None
    expected: float | None = None
    status: str = "recovered"
    share: float = 0.0


class Change(NamedTuple):
    """The row that made an event "open", "closed" or "merged", and the event as it then stood."""

    row: int
    state: str
    event: Event
