"""How much evidence from the band makes an event. The bars are set from the training rows' own departures.

A *chorus* is several cells that jump at once, or within a few rows. Each cell's part in it is its *voice*.
"""

from typing import NamedTuple

import numpy as np

from jaxtsad.events.band.cusum import NOTABLE, UNIT, Notable, add_up, no_sums

GROSS = 6.0  # A Gaussian gets this far from its mean once in 500 million rows.
NEVER = 1e30
_CHORUS_WEIGHTS = np.array([5, 2, 2, 2])  # Of a row's voices, and of those of the rows before it.
CHORUS_ROWS = len(_CHORUS_WEIGHTS)
_LARGEST_JUMP = 16.0  # No cell adds more to a chorus than one of this size.
_LEAST_CHORUS = 15.0  # More than one cell can add.
_CHORUS_MARGIN, _EAGER_MARGIN = 2.0, 1.2  # Over what 99% of the training rows stayed under.
_MARGIN = 1.5  # Over the worst that a lane did in training.
_SUM, _SUM_PER_ROW = 7.0, 6.0  # The least sum, and what each row of the noise's memory adds to it.
_SLOW_ROWS, _SPELL_ROWS = 32, 64
_STEADY = 0.95  # The variance of steady noise's large moves in a spell, over their mean count.
_FAR, _CALM = 4.0, 6.0  # A far jump; and the most that calm rows' jumps go beyond it together.
_MOST_RESTLESS = 32.0
_MOST_IDLE = 8  # Among more channels that never moved in training, a first move is no news.
_MANY_CHANNELS, _LONE_SEVERITY = 6, 6.0
_FEW_CHANNELS = 3.0  # The further thresholds that one channel's score needs. More channels need far fewer.


class Bars(NamedTuple):
    """The first three have an entry for each lane of `cusum.Sums`: a channel and a direction.

    Attributes:
        size: the departure at which one cell opens an event.
        total: the sum at which milder ones do.
        lasting: the lower sum that keeps an event going.
        chorus: the value of `chorus` at which several jumps together open one.
        restless: 1 if the band describes the training rows well, and 2 or more if it does not.
        further: (channels,) the further severity that an event of the score needs if that channel leads it.
            It is `NEVER` for a channel whose modes, growth or month only the band knows.
        lone: the further severity that an event of the score needs if one channel carries it.
    """

    size: np.ndarray
    total: np.ndarray
    lasting: np.ndarray
    chorus: np.ndarray
    restless: np.ndarray
    further: np.ndarray
    lone: np.ndarray


def voices(cells: Notable, jumps: np.ndarray, first_row: int) -> np.ndarray:
    """How far each notable cell jumped in its own direction, beyond `NOTABLE`, in whole `UNIT`s."""
    own = jumps[cells.row - first_row, cells.lane // 2] * (1 - 2 * (cells.lane % 2))
    return (UNIT * (own.clip(NOTABLE, _LARGEST_JUMP) - NOTABLE)).astype(np.int64)


def chorus(by_row: np.ndarray) -> np.ndarray:
    """In deviations, from each row's summed voices. The first `CHORUS_ROWS - 1` rows only lead in."""
    return np.convolve(by_row, _CHORUS_WEIGHTS, "valid") / (UNIT * _CHORUS_WEIGHTS[0])


def fit_bars(
    departures: np.ndarray,
    jumps: np.ndarray,
    switching: np.ndarray,
    changing: np.ndarray,
    wandering: np.ndarray,
    eager: bool = False,
) -> Bars:
    """From the training rows' (rows, channels) departures and jumps.

    Args:
        switching, changing, wandering: (channels,) from `Band.special_channels`.
        eager: whether jumps must find more, since the method's score finds few faults.
    """
    rows, channels = departures.shape
    cells = add_up(no_sums(channels), departures, 0)[1]
    own, moves = voices(cells, jumps, 0), np.abs(np.diff(departures, axis=0, prepend=0))
    restless = _restlessness(moves[:, ~switching], cells, own)

    worst_size, worst_total = np.zeros((2, 2 * channels))
    np.maximum.at(worst_size, cells.lane, cells.size)
    np.maximum.at(worst_total, cells.lane, cells.total)
    lasting = np.repeat(_SUM + _SUM_PER_ROW * _memory_rows(departures), 2)
    size = restless * np.maximum(GROSS, _MARGIN * worst_size)
    total = restless**2 * np.maximum(lasting, _MARGIN * worst_total)
    idle = np.repeat(~departures.any(0), 2)
    if restless > 1 or idle.sum() > 2 * _MOST_IDLE:
        size[idle] = total[idle] = NEVER

    usual_chorus = np.quantile(chorus(np.bincount(cells.row, own, rows + CHORUS_ROWS)), 0.99)
    together = max(
        _LEAST_CHORUS * restless**0.25, (_EAGER_MARGIN if eager else _CHORUS_MARGIN) * usual_chorus
    )
    further = np.full(channels, _FEW_CHANNELS / channels**2)
    if restless == 1:
        further[wandering] = _FEW_CHANNELS  # It reaches new levels by chance, which the score takes amiss.
        further[switching | changing] = NEVER
    many = np.count_nonzero(np.median(moves, 0)) >= _MANY_CHANNELS
    return Bars(
        size=size,
        total=total,
        lasting=restless * lasting,
        chorus=np.array(together),
        restless=np.array(restless),
        further=further,
        lone=np.array(many * _LONE_SEVERITY * min((restless - 1) / 3, 1)),
    )


def _memory_rows(departures: np.ndarray) -> np.ndarray:
    """For each channel, about how many rows its noise stays on one side. Slow noise has higher sums."""
    usual = np.pad(departures.clip(-3, 3), [(0, -len(departures) % _SLOW_ROWS), (0, 0)])
    means = usual.reshape(-1, _SLOW_ROWS, usual.shape[1]).mean(1)
    return np.maximum(_SLOW_ROWS * means.var(0) / (usual.var(0) + 1e-9), 1)


def _restlessness(moves: np.ndarray, cells: Notable, voices: np.ndarray) -> float:
    """1 for steady noise, and up to `_MOST_RESTLESS` for rows that the band describes only roughly.

    One sign is that large (rows, channels) `moves` come in spells. The other is that several cells jumped far
    at once, in three spells or more.
    """
    if (spells := len(moves) // _SPELL_ROWS) < 4:
        return 1.0
    large = moves[: spells * _SPELL_ROWS] > np.quantile(moves, 0.85, axis=0)
    counts = large.reshape(spells, _SPELL_ROWS, moves.shape[1]).sum(1)
    counts = counts[:, counts.mean(0) > 0.1 * _SPELL_ROWS]
    clustering = 0.0
    if counts.size:  # The median of few channels, or of few spells, may be high by chance.
        by_chance = max(1.0, 25 / spells) / counts.shape[1]
        clustering = np.median(counts.var(0) / counts.mean(0)) / (_STEADY + by_chance)

    excess = (np.minimum(voices / UNIT + NOTABLE, cells.size) - _FAR).clip(0, _CALM)
    far = np.convolve(np.bincount(cells.row, excess, len(moves) + CHORUS_ROWS), np.ones(CHORUS_ROWS), "valid")
    repeated = np.sort(np.maximum.reduceat(far, np.arange(0, len(far), _SPELL_ROWS)))[-3]
    restless = float(min(max(clustering, repeated / _CALM) ** 4, _MOST_RESTLESS))
    return restless if restless >= 2 else 1.0  # Steady noise may get this far by chance.
