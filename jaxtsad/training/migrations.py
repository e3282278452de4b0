"""What a run needs in order to resume from a checkpoint of an earlier release."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jaxtsad.data.clock import CALENDAR_SPANS, Clock, calendar_at
from jaxtsad.training.data import TrainingData
from jaxtsad.training.resuming import SavedRun

Digest = Callable[[Sequence[TrainingData]], str]  # Of the data of a run's members.


def calendar_features(seconds: np.ndarray) -> np.ndarray:
    """The calendar features of seconds since 1970, as releases 1 and 2 rounded them in training."""
    return _rounded_once(calendar_at(seconds // 60))


def _rounded_once(calendar: np.ndarray) -> np.ndarray:
    fields = np.rint((calendar.astype(np.float64) + 0.5) * CALENDAR_SPANS)
    return (fields / CALENDAR_SPANS - 0.5).astype(np.float32)


def with_earlier_calendar(data: TrainingData, clock: Clock) -> TrainingData:
    """`data` as releases 1 and 2 made it, to compare with the digest in their checkpoints."""
    rows = data.rows
    if clock.dated:
        calendar = _rounded_once(rows.calendar)
    else:
        seconds = (clock.origin + clock.utc_offset) / 1e9 + rows.position * (clock.interval / 1e9)
        calendar = calendar_features(seconds.astype(np.int64))
    is_padding = ~rows.calendar.any(-1, keepdims=True)
    return data._replace(rows=rows._replace(calendar=np.where(is_padding, rows.calendar, calendar)))


def earlier_digests(saved: SavedRun, members: list[TrainingData], digest: Digest) -> Iterator[str]:
    """The digests that an earlier release may have saved for this data."""
    yield digest(members)
    # Format 1's digest of a fleet took in the copies of the last member that filled its devices.
    if saved.first_version == 1 and saved.leaves:
        places = np.shape(next(iter(saved.leaves.values())))[:1]
        if places and places[0] > len(members):
            yield digest(members + members[-1:] * (places[0] - len(members)))
