"""Departures from the band that an update has shown to be harmless.

One short burst among thousands of rows hardly moves the band, so it would alarm again. It is therefore kept
as a *precedent*, and a departure of its channel and direction is let pass if it is not much larger or longer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtsad.events.bars import GROSS
from jaxtsad.events.runs import find_runs

FAR = 4.0  # A departure of this size is seldom noise, and may raise the score.
_LEEWAY = 1.5


class Precedent(NamedTuple):
    """A channel's worst departures one way, in the rows of one update.

    Attributes:
        sign: 1 for upwards, and -1 for downwards.
        size: the largest distance from the expected value, in the channel's units.
        rows: the longest run of far cells.
        position: of the last of those cells. The precedent lapses when the model drops that row.
    """

    channel: int
    sign: int
    size: float
    rows: int
    position: int


def find_precedents(departures: np.ndarray, distances: np.ndarray, positions: np.ndarray) -> list[Precedent]:
    """From the (rows, channels) departures of normal rows, and their `distances` in the channels' units."""
    found = []
    for sign in (1, -1):
        for channel in np.flatnonzero((sign * departures > GROSS).any(0)).tolist():
            starts, stops = find_runs(far := sign * departures[:, channel] > FAR)
            size, rows = float(distances[far, channel].max()), int((stops - starts).max())
            found.append(Precedent(channel, sign, size, rows, int(positions[stops[-1] - 1])))
    return found


def familiar(
    precedents: Sequence[Precedent], departures: np.ndarray, distances: np.ndarray, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(rows, channels) which far cells have a precedent, and the next `runs`.

    Args:
        runs: (channels,) how many far cells in a row each channel had just before these.
    """
    far, count = np.abs(departures) > FAR, np.arange(1, len(departures) + 1)[:, None]
    lengths = count - np.maximum.accumulate(np.where(far, -runs, count))
    known = np.zeros_like(far)
    for channel, sign, size, rows, _ in precedents:
        alike = (distances[:, channel] <= _LEEWAY * size) & (lengths[:, channel] <= _LEEWAY * rows + 1)
        known[:, channel] |= alike & (sign * departures[:, channel] > FAR)
    return known, lengths[-1]
