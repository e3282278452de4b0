"""A channel's usual value and its spread, at each phase of the training rows' period."""

import numpy as np
import pandas as pd

from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.season.fitting import BINS, WEEK, Season
from jaxtsad.methods.onestep.season.profiles import smooth_profile

_WIDTHS = (3, 7, 15, 31)  # Bins.
_CHANCE_GAIN = 0.01  # Of log-likelihood a row. A spread by phase that gains less is taken for noise.
_LEAST_SHARE = 0.1  # Of a channel's mean spread.
_LEAST_ROWS = 24  # Behind each estimate of a spread.


def _whole_table(season: Season, day: np.ndarray) -> np.ndarray:
    """One period's (bins, channels) table, repeated to the size that every `Season.profile` has."""
    return day[np.arange(WEEK * BINS) % season.bins].astype(np.float32)


def refit_profile(season: Season, rows: Rows) -> Season:
    """The same period, with the profile of these rows."""
    values, when = np.where(rows.observed, rows.values, np.nan), (rows.position, rows.calendar)
    day = season._replace(days=np.int32(1))
    profile = _whole_table(day, smooth_profile(values, day.place(*when), day.bins))
    if season.days > 1:
        rest, size = values - day._replace(profile=profile).expected(*when), season.days * season.bins
        profile[:size] += smooth_profile(rest, season.place(*when), size)
    return season._replace(profile=profile)


def spread_by_phase(season: Season, rows: Rows, errors: np.ndarray) -> np.ndarray:
    """A table like `season.profile` of the errors' spread, as a share of its mean. NaN errors are left out.

    Each channel's is smoothed so that its odd and its even cycles best predict each other.
    """
    bins, sizes = int(season.bins), np.abs(errors)
    numbers = np.rint(season.place(rows.position, rows.calendar)).astype(int) % bins
    odd = np.cumsum(np.diff(numbers, prepend=0) < -bins // 2) % 2
    groups = pd.DataFrame(sizes, copy=False).groupby(numbers + bins * odd)
    sums, counts = (
        table.reindex(range(2 * bins), fill_value=0).to_numpy(float).reshape(2, bins, -1)
        for table in (groups.sum(), groups.count())
    )
    mean = sums.sum((0, 1)) / np.maximum(counts.sum((0, 1)), 1) + 1e-12
    apart = np.abs((np.arange(bins)[:, None] - np.arange(bins) + bins // 2) % bins - bins // 2)

    def shares(near: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.maximum((near @ sums + mean) / (near @ counts + 1) / mean, _LEAST_SHARE)

    best, least = np.ones(sums.shape[1:]), counts.sum((0, 1)) * (1 - _CHANCE_GAIN)
    for width in (1, *_WIDTHS):
        if 3 * width <= bins and width * len(sizes) >= _LEAST_ROWS * bins:
            near = (apart <= width // 2).astype(float)
            other = shares(near, sums, counts)[::-1]
            cost = (counts * np.log(other) + sums / mean / other).sum((0, 1))
            best = np.where(cost < least, shares(near, sums.sum(0), counts.sum(0)), best)
            least = np.minimum(cost, least)
    return _whole_table(season, best)
