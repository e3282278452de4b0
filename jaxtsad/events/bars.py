"""How much evidence from the band makes an event. The bars are set from the training rows' own departures."""

from typing import NamedTuple

import numpy as np

from jaxtsad.events.cusum import NOTABLE, Notable, add_up, no_sums

GROSS = 6.0  # A Gaussian gets this far from its mean once in 500 million rows.
NEVER = 1e30
CHORUS_ROWS = 4
_LARGEST_JUMP = 16.0  # No cell adds more to a chorus than one of this size.
_LEAST_CHORUS, _CHORUS_MARGIN = 12.0, 2.4  # The margin is over what 99% of the training rows stayed under.
_MARGIN = 1.5  # Over the worst that a lane did in training.
_SUM, _SUM_PER_ROW = 5.0, 4.0  # The least sum, and what each row of the noise's memory adds to it.
_SLOW_ROWS, _SPELL_ROWS = 32, 64
_STEADY, _CALM, _MOST_RESTLESS = 0.95, 6.0, 32.0
_MOST_IDLE = 8  # Among more channels that never moved in training, a first move is no news.
_MANY_CHANNELS, _LONE_SEVERITY = 6, 3.0


class Bars(NamedTuple):
    """The first three have an entry for each lane of `cusum.Sums`: a channel and a direction.

    Attributes:
        size: the departure at which one cell opens an event.
        total: the sum at which milder ones do.
        lasting: the lower sum that keeps an event going.
        chorus: the value of `chorus` at which several jumps together open one.
        restless: 1 if the band describes the training rows well, and more if it does not.
        unscored: (channels,) whether only the band knows its modes, growth or month, and the score does not.
        lone: the further severity that an event of the score needs if one channel carries it.
    """

    size: np.ndarray
    total: np.ndarray
    lasting: np.ndarray
    chorus: np.ndarray
    restless: np.ndarray
    unscored: np.ndarray
    lone: np.ndarray


def voices(cells: Notable, jumps: np.ndarray, first_row: int) -> np.ndarray:
    """What each notable cell adds to the chorus, in sixteenths: how far it jumped in its direction."""
    own = jumps[cells.row - first_row, cells.lane // 2] * (1 - 2 * (cells.lane % 2))
    return (16 * (own.clip(NOTABLE, _LARGEST_JUMP) - NOTABLE)).astype(np.int64)


def chorus(by_row: np.ndarray) -> np.ndarray:
    """The voices of each `CHORUS_ROWS` consecutive rows together, in deviations."""
    return np.convolve(by_row, np.ones(CHORUS_ROWS), "valid") / 16


def fit_bars(departures: np.ndarray, jumps: np.ndarray, switching: np.ndarray, changing: np.ndarray) -> Bars:
    """From the training rows' (rows, channels) departures and jumps.

    Args:
        switching, changing: (channels,) from `Band.special_channels`.
    """
    rows, channels = departures.shape
    cells = add_up(no_sums(channels), departures, 0)[1]
    size, total = np.zeros((2, 2 * channels))
    np.maximum.at(size, cells.lane, cells.size)
    np.maximum.at(total, cells.lane, cells.total)

    # Slow noise stays on one side for many rows, so its sums run higher by chance.
    usual = np.pad(departures.clip(-3, 3), [(0, -rows % _SLOW_ROWS), (0, 0)])
    variance = usual.var(0)
    slowness = _SLOW_ROWS * usual.reshape(-1, _SLOW_ROWS, channels).mean(1).var(0) / (variance + 1e-9)
    lasting = np.repeat(_SUM + _SUM_PER_ROW * np.maximum(slowness, 1), 2)

    own, moves = voices(cells, jumps, 0), np.abs(np.diff(departures, axis=0, prepend=0))
    far = 16 * (np.minimum(own / 16 + NOTABLE, cells.size).clip(4, 4 + _CALM) - 4)
    together, far = (chorus(np.bincount(cells.row, each, rows + CHORUS_ROWS)) for each in (own, far))
    restless = _restlessness(moves[:, ~switching], far)
    size, total = (
        restless * np.maximum(GROSS, _MARGIN * size),
        restless**2 * np.maximum(lasting, _MARGIN * total),
    )
    idle = np.repeat(variance == 0, 2)
    if restless >= 2 or idle.sum() > 2 * _MOST_IDLE:
        size[idle] = total[idle] = NEVER
    many = np.count_nonzero(np.median(moves, 0)) >= _MANY_CHANNELS
    return Bars(
        *(size, total, restless * lasting),
        chorus=np.array(max(_LEAST_CHORUS * np.cbrt(restless), _CHORUS_MARGIN * np.quantile(together, 0.99))),
        restless=np.array(restless),
        unscored=(switching | changing) & (restless < 1.5),
        lone=np.array(many * _LONE_SEVERITY * min((restless - 1) / 3, 1)),
    )


def _restlessness(moves: np.ndarray, far: np.ndarray) -> float:
    """1 for steady noise, and up to `_MOST_RESTLESS` for rows that the band describes only roughly.

    One sign is that large (rows, channels) `moves` come in spells. The other is that several cells jumped far
    at once, again and again; `far` is the chorus of such jumps.
    """
    if (spells := len(moves) // _SPELL_ROWS) < 4:
        return 1.0
    large = moves[: spells * _SPELL_ROWS] > np.quantile(moves, 0.85, axis=0)
    counts = large.reshape(spells, _SPELL_ROWS, moves.shape[1]).sum(1)
    counts = counts[:, counts.mean(0) > 0.1 * _SPELL_ROWS]
    clustering = 0.0
    if counts.size:  # The median of few channels, or of few spells, may be high by chance.
        clustering = np.median(counts.var(0) / counts.mean(0)) / (
            _STEADY + max(1.0, 25 / spells) / counts.shape[1]
        )
    repeated = np.sort(np.maximum.reduceat(far, np.arange(0, len(far), _SPELL_ROWS)))[-3]
    return float(min(max(clustering, repeated / _CALM, 1) ** 4, _MOST_RESTLESS))
