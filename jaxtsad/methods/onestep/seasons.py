"""Finding the training rows' period, and each channel's usual value at each phase of it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.rows import Rows, take_rows

_BINS = 128
_LEAST_CYCLES = 3
_MOST_CYCLES = 1000  # With _LONGEST_SPAN, keeps the phase's product within int32.
_LONGEST_SPAN = 2**17
_CANDIDATES = 6
_SEARCHED_CHANNELS = 64
_LEAST_GAIN = 0.02


class Season(NamedTuple):
    """A period of `span / cycles` rows: as a fraction, the phase stays exact at any position.

    Attributes:
        profile: (_BINS, channels) medians at evenly spaced phases. The first `bins` are used.
    """

    span: Any
    cycles: Any
    bins: Any
    profile: Any

    def place(self, position: Any) -> Any:
        """Each row's phase, in bins."""
        return position % self.span * self.cycles % self.span * self.bins / self.span

    def expected(self, position: Any) -> Any:
        """(rows, channels) usual values, in NumPy or JAX."""
        place = self.place(position)
        left = place.astype(np.int32)
        share = (place - left).astype(np.float32)[:, None]
        return (1 - share) * self.profile[left % self.bins] + share * self.profile[(left + 1) % self.bins]


def fit_season(rows: Rows, span: int = 1, cycles: int = 1) -> Season:
    """The profile for a given period. The default is none: each channel's median."""
    bins = min(max(round(span / cycles), 1), _BINS)
    season = Season(np.int32(span), np.int32(cycles), np.int32(bins), None)
    frame = pd.DataFrame(np.where(rows.observed, rows.values, np.nan))
    medians = frame.groupby(np.rint(season.place(rows.position)).astype(int) % bins).median()
    profile = medians.reindex(range(_BINS)).fillna(medians.median()).fillna(0)
    return season._replace(profile=profile.to_numpy(np.float32))


def _autocovariance(rows: Rows) -> np.ndarray:
    """Summed over channels, on the grid of positions, so that gaps in time keep the phase."""
    age = rows.position.max().astype(np.int64) - rows.position
    recent = age < _LONGEST_SPAN
    length = int(age[recent].max()) + 1
    size = 1 << (2 * length).bit_length()
    power, grid = np.zeros(size // 2 + 1), np.zeros(length)
    for values, observed in zip(rows.values[recent].T, rows.observed[recent].T, strict=True):
        values = values.clip(-3, 3)
        grid[age[recent]] = (values - values.mean()) * observed
        power += np.abs(np.fft.rfft(grid, size)) ** 2
    return np.fft.irfft(power)[:length]


def _sharpen(covariance: np.ndarray, period: int) -> tuple[int, int]:
    """A span and its cycles, from the peaks at ever higher multiples of a rough period."""
    length = len(covariance)
    unbiased = covariance / np.arange(length, 0, -1)
    span, cycles, reach = period, 1, max(period // 8, 1)
    while 2 * span + reach < 0.75 * length and 2 * cycles <= _MOST_CYCLES:
        first = 2 * span - reach
        span, cycles = first + int(unbiased[first : 2 * span + reach + 1].argmax()), 2 * cycles
    whole = round(span / cycles)
    as_good = unbiased[min(whole * cycles, length - 1)] >= unbiased[span] - 0.01 * unbiased[0]
    return (whole, 1) if as_good else (span, cycles)


def _candidates(covariance: np.ndarray) -> list[tuple[int, int]]:
    """The periods at which the autocovariance has risen most from its lowest so far."""
    near = covariance[: len(covariance) // _LEAST_CYCLES + 2]
    rise = near - np.minimum.accumulate(near)
    rise[1:-1] *= (near[1:-1] >= near[:-2]) & (near[1:-1] >= near[2:])
    rise[-1] = 0
    found: list[tuple[int, int]] = []
    while len(found) < _CANDIDATES and rise.max() > 0.05 * covariance[0]:
        period = int(rise.argmax())
        found.append(_sharpen(covariance, period))
        rise[period * 3 // 4 : period * 5 // 4 + 1] = 0
    return sorted(found, key=lambda period: period[0] / period[1])


def find_season(rows: Rows) -> Season:
    """The season that best predicts the last third of the rows from the rest, if any beats none."""
    channels = slice(None, None, -(-rows.values.shape[1] // _SEARCHED_CHANNELS))
    sample = Rows(rows.values[:, channels], rows.observed[:, channels], None, rows.position)
    cut = 2 * len(rows.values) // 3
    early, late = take_rows(sample, slice(cut)), take_rows(sample, slice(cut, None))
    best, least = (1, 1), np.inf
    for period in [best, *_candidates(_autocovariance(sample))]:
        errors = late.values - fit_season(early, *period).expected(late.position)
        error = np.mean(np.abs(errors - np.median(errors, 0)) * late.observed)
        if error < (1 - _LEAST_GAIN) * least:
            best, least = period, error
    return fit_season(rows, *best)
