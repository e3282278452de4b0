"""From errors to *departures*: distances from the expected value, on one scale for every kind of channel.

A departure is what the error would be in standard deviations if it were Gaussian. So about one normal cell
in 20 has a departure beyond `NOTABLE`, and the band's bounds are at `BOUND`.
"""

from typing import Any, NamedTuple

import numpy as np

NOTABLE, BOUND = 2.0, 3.0
_SHARES = np.array([0.023, 0.0015])  # Of a Gaussian beyond each of the two, on one side.


class Tails(NamedTuple):
    """The errors that have the departures `NOTABLE` and `BOUND`. Each is (2, channels): above, then below."""

    inner: Any
    outer: Any

    def departures(self, errors: Any) -> Any:
        """Of (rows, channels) errors, in units of their spread."""
        xp, above, size = errors.__array_namespace__(), errors > 0, abs(errors)

        def side(pair: Any) -> Any:
            return xp.where(above, pair[0], pair[1])

        between = NOTABLE + (size - side(self.inner)) * side((BOUND - NOTABLE) / (self.outer - self.inner))
        sizes = xp.minimum(
            size * side(NOTABLE / self.inner), xp.maximum(between, 0) + NOTABLE * (size < side(self.inner))
        )
        sizes = xp.where(size > side(self.outer), size * side(BOUND / self.outer), sizes)
        return xp.where(above, sizes, -sizes)


def fit_tails(errors: np.ndarray, doubt: Any) -> Tails:
    """Of (rows, channels) errors in units of their spread. No tail is taken for lighter than a Gaussian's.

    Args:
        doubt: (channels,) how many times larger the errors of new rows may be.
    """
    ordered, ranks = np.sort(errors, 0), (_SHARES * len(errors)).astype(int)
    inner, outer = np.stack([ordered[-1 - ranks], -ordered[ranks]], 1)
    inner = np.maximum(1.001 * inner, NOTABLE)
    outer = np.maximum(1.001 * outer, inner * BOUND / NOTABLE)
    return Tails((inner * doubt).astype(np.float32), (outer * doubt).astype(np.float32))
