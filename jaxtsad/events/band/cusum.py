"""Adding up mild departures from the band, as Page's CUSUM does, for each channel and direction.

Only *notable* cells take part, which are about one in twenty, so quiet rows cost next to nothing. The sums
are whole numbers, so they do not depend on how the rows are cut.
"""

from typing import NamedTuple

import numpy as np

NOTABLE = 2.0
_LARGEST = 6.0  # No one cell adds more than one of this size, so a spike is not taken for a lasting change.
UNIT = 16  # Parts of a deviation.
_DRAIN = UNIT // 2  # What each row that is not notable takes away.
LONGEST_PAUSE = 8  # More such rows in a row end a sum.
_LONG_AGO = -(2**40)


class Sums(NamedTuple):
    """Each lane's sum at its latest notable cell. Lane `2 * channel` is upwards, and the next one downwards.

    Attributes:
        row: of that cell.
        since: the row from which the sum has stayed above zero.
        total, record: the sum, and its highest value since then.
    """

    row: np.ndarray
    since: np.ndarray
    total: np.ndarray
    record: np.ndarray


class Notable(NamedTuple):
    """Notable cells, by lane and then by row.

    Attributes:
        size: of the departure.
        total: the lane's sum there, in deviations, if it is the highest since `since`; otherwise 0.
    """

    lane: np.ndarray
    row: np.ndarray
    since: np.ndarray
    size: np.ndarray
    total: np.ndarray


def no_sums(channels: int) -> Sums:
    return Sums(np.full(2 * channels, _LONG_AGO), *np.zeros((3, 2 * channels), np.int64))


def add_up(sums: Sums, departures: np.ndarray, first_row: int) -> tuple[Sums, Notable]:
    """The sums after (rows, channels) departures from `first_row` on, and their notable cells."""
    lanes, cells = len(sums.row), np.flatnonzero(np.abs(departures) > NOTABLE)
    signed, (row, channel) = departures.ravel()[cells], np.divmod(cells, departures.shape[1])
    # Each lane begins with its latest cell of the rows before.
    lane = np.concatenate([np.arange(lanes), 2 * channel + (signed < 0)])
    order = np.argsort(lane.astype(np.min_scalar_type(lanes)), kind="stable")
    size = np.concatenate([np.zeros(lanes, signed.dtype), np.abs(signed)])[order]
    lane, row = lane[order], np.concatenate([sums.row, first_row + row])[order]
    old = np.flatnonzero(order < lanes)
    gain = (UNIT * (np.minimum(size, _LARGEST) - NOTABLE / 2)).astype(np.int64)
    gain[old] = sums.total

    # A sum that cannot fall below zero is a plain running sum, minus its lowest value so far. Taking away
    # more than any sum can reach starts it anew, at each lane's first cell and after a long pause.
    pause = np.diff(row, prepend=0) - 1
    pause[old] = LONGEST_PAUSE + 1
    ceiling = int(gain.sum() + sums.record.max()) + 1
    before = np.cumsum(gain - np.where(pause > LONGEST_PAUSE, ceiling, _DRAIN * pause)) - gain
    before -= np.minimum.accumulate(before)
    total, began = before + gain, before == 0

    # Each sum is lifted above all earlier ones, so that one running maximum gives every sum's record.
    number = np.cumsum(began) - 1
    record, since = total.copy(), row.copy()
    record[old], since[old] = sums.record, sums.since
    record, since = np.maximum.accumulate(record + ceiling * number) - ceiling * number, since[began][number]

    last, new = np.append(old[1:], len(row)) - 1, order >= lanes
    found = Notable(lane, row, since, size, total * (total == record) / UNIT)
    return Sums(row[last], since[last], total[last], record[last]), Notable(*(field[new] for field in found))
