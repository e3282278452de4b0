"""Departures from the band that an update has shown to be harmless.

One short burst among thousands of rows widens the band at most, so its jump would alarm again. It is kept
as a *precedent*, and a departure of its channel and direction is let pass if it is not much larger or longer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtsad.events.band.bars import GROSS
from jaxtsad.events.band.cusum import NOTABLE
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.runs import find_runs

FAR = 4.0  # A cell of this prominence is seldom noise, and may raise the score.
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


def prominence(band: BandRows) -> np.ndarray:
    """(rows, channels) each cell's departure or, if that is notable, its larger jump the same way."""
    signs, sizes = np.sign(band.departures), np.abs(band.departures)
    return signs * np.maximum(sizes, signs * band.jumps * (sizes > NOTABLE))


def _distances(band: BandRows) -> np.ndarray:
    return np.abs(band.signals - band.in_units("expected"))


def find_precedents(band: BandRows, alarmed: np.ndarray, positions: np.ndarray) -> list[Precedent]:
    """From the band of normal rows, and the (rows, channels) cells of the events that it still raises."""
    found, standing, distances = [], prominence(band), _distances(band)
    for sign in (1, -1):
        far = sign * standing > FAR
        for channel in np.flatnonzero(((sign * standing > GROSS) | (far & alarmed)).any(0)).tolist():
            starts, stops = find_runs(far[:, channel])
            size, rows = float(distances[far[:, channel], channel].max()), int((stops - starts).max())
            found.append(Precedent(channel, sign, size, rows, int(positions[stops[-1] - 1])))
    return found


def familiar(
    precedents: Sequence[Precedent], band: BandRows, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(rows, channels) which far cells have a precedent, and the next `runs`.

    Args:
        runs: (channels,) how many far cells in a row each channel had just before these.
    """
    standing, distances = prominence(band), _distances(band)
    far, count = np.abs(standing) > FAR, np.arange(1, len(standing) + 1)[:, None]
    lengths = count - np.maximum.accumulate(np.where(far, -runs, count))
    known = np.zeros_like(far)
    for channel, sign, size, rows, _ in precedents:
        alike = (distances[:, channel] <= _LEEWAY * size) & (lengths[:, channel] <= _LEEWAY * rows + 1)
        known[:, channel] |= alike & (sign * standing[:, channel] > FAR)
    return known, lengths[-1]
