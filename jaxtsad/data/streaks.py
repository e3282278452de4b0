"""How long each channel has held one value, or gone without any."""

from typing import NamedTuple

import numpy as np

from jaxtsad.data.filling import forward_fill


class Streaks(NamedTuple):
    """Each cell's current streak, as (rows, channels) arrays, or one row of them as (channels,).

    Attributes:
        since: the row on which it began.
        length: its readings of one value, or its missing cells, so far.
        value: the channel's latest reading.
    """

    since: np.ndarray
    length: np.ndarray
    value: np.ndarray

    def latest(self) -> "Streaks":
        return Streaks(*(field[-1].copy() for field in self))


def no_streaks(channels: int, first_row: int = 0) -> Streaks:
    """What comes before a series' first row."""
    return Streaks(np.full(channels, first_row), np.zeros(channels, np.int64), np.full(channels, np.nan))


def repeats(values: np.ndarray, before: Streaks, first_row: int) -> Streaks:
    """Streaks of one value. A missing cell neither ends a streak nor adds to it."""
    seen, rows = np.isfinite(values), np.arange(len(values))[:, None]
    held = np.vstack([before.value, values])
    if whole := seen.all():
        began = held[1:] != held[:-1]
    else:
        held = forward_fill(held, np.isfinite(held))
        began = seen & (held[1:] != held[:-1])
    since = np.maximum.accumulate(np.where(began, first_row + rows, before.since))
    if whole:
        earlier = np.where(since < first_row, -before.length, since - first_row)
        return Streaks(since, rows + 1 - earlier, held[1:])
    readings = seen.cumsum(0)
    return Streaks(
        since, readings - np.maximum.accumulate(np.where(began, readings - 1, -before.length)), held[1:]
    )


def gaps(values: np.ndarray, before: Streaks, first_row: int) -> Streaks:
    """Streaks of missing cells."""
    after = first_row + 1 + np.arange(len(values))[:, None]
    since = np.maximum.accumulate(np.where(np.isfinite(values), after, before.since))
    return Streaks(since, after - since, values)
