"""Each channel's usual value in each bin of a cycle."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

_WIDTHS = (3, 5, 9, 17)  # Bins.
_CHANCE_GAIN = 0.1  # Of the error. A profile that gains less is taken for noise.


def medians(values: np.ndarray, numbers: np.ndarray, bins: int) -> np.ndarray:
    """(bins, channels) of (rows, channels) values, which may be NaN, by their bins' numbers."""
    table = pd.DataFrame(values, copy=False).groupby(numbers).median().reindex(range(bins)).to_numpy()
    if (empty := np.isnan(table)).any():
        table = np.where(empty, pd.DataFrame(table).median().fillna(0).to_numpy(), table)
    return table.astype(np.float32)


def _smoothings(profile: np.ndarray) -> Iterator[np.ndarray]:
    """The flat profile, the given one, and for each width a mean and a median, which keeps steps sharp."""
    yield np.broadcast_to(np.median(profile, 0), profile.shape)
    yield profile
    for width in _WIDTHS:
        if 4 * width <= len(profile):
            around = np.stack([np.roll(profile, shift - width // 2, 0) for shift in range(width)], -1)
            yield around.mean(-1)
            yield np.sort(around, -1)[..., width // 2]


def smooth_profile(values: np.ndarray, place: np.ndarray, bins: int) -> np.ndarray:
    """`medians`, each channel's smoothed so that its odd and its even cycles best predict each other.

    A profile that follows the training rows' noise would make all later rows look worse than those.

    Args:
        place: (rows,) each row's phase, in bins.
    """
    numbers = np.rint(place).astype(int) % bins
    odd = np.cumsum(np.diff(numbers, prepend=0) < -bins // 2) % 2
    halves = np.split(medians(values, numbers + bins * odd, 2 * bins), 2)
    others, channels = np.hstack(halves[::-1]), values.shape[1]
    errors = np.stack([np.mean((smooth - others) ** 2, 0) for smooth in _smoothings(np.hstack(halves))])
    errors = errors[:, :channels] + errors[:, channels:]
    errors[0] *= 1 - _CHANCE_GAIN
    choices = np.stack(list(_smoothings(medians(values, numbers, bins))))
    return np.take_along_axis(choices, errors.argmin(0)[None, None], 0)[0]
