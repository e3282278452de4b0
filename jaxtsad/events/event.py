"""An event, and a change in its state."""

from typing import NamedTuple


class Event(NamedTuple):
    """One event, with rows counted from the start of the series and channels by position.

    A `mild` one has no loud channel score at either end, so its blame is unsure.
    """

    id: str
    kind: str
    start: int
    end: int
    peak: int
    peak_score: float
    severity: float
    channels: list[int]
    mild: bool = False


class Change(NamedTuple):
    """The row that made an event "open", "closed" or "merged", and the event as it then stood."""

    row: int
    state: str
    event: Event
