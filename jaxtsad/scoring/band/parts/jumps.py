"""*Jumps*: how far each cell lies from what the last few rows suggest.

A real machine's level drifts, so its band is wide. Its faults mostly begin abruptly, which a jump shows.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.scoring.band.parts.tails import NOTABLE

JUMP_ROWS = 9
_BLENDS = np.array([[1, 0, 0], [0.5, 0.5, 0], [0, 1, 0], [0, 0, 1]], np.float32)  # Of `_recent_levels`.


class Jumps(NamedTuple):
    """For each channel: (3, channels) `weights` of its `_recent_levels`, and its usual jump, in spreads."""

    weights: Any
    unit: Any

    def of(self, errors: Any, spread: Any) -> Any:
        """The jumps of (rows, channels) errors, from row `JUMP_ROWS` on. One in 20 is beyond `NOTABLE`."""
        level = sum(
            weight * recent for weight, recent in zip(self.weights, _recent_levels(errors), strict=True)
        )
        return (errors[JUMP_ROWS:] - level) / (spread * self.unit)


def _median(a: Any, b: Any, c: Any) -> Any:
    xp = a.__array_namespace__()
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def _recent_levels(errors: Any) -> tuple[Any, Any, Any]:
    """The row before, the median of the last three, and the median of the last three such medians."""
    threes = _median(errors[:-3], errors[1:-2], errors[2:-1])
    return errors[JUMP_ROWS - 1 : -1], threes[6:], _median(threes[:-6], threes[3:-3], threes[6:])


def fit_jumps(errors: np.ndarray, spread: np.ndarray, least: np.ndarray) -> tuple[Jumps, np.ndarray]:
    """Each channel's best blend and its unit, which is `least` or more; and these rows' jumps."""
    padded = np.pad(errors, [(JUMP_ROWS, 0), (0, 0)], "edge")
    recent = np.stack(_recent_levels(padded))
    misses = [
        np.minimum(np.abs(errors - np.tensordot(blend, recent, 1)) / spread, 3).mean(0) for blend in _BLENDS
    ]
    weights = _BLENDS[np.argmin(misses, 0)].T
    plain = Jumps(weights, 1).of(padded, spread)
    unit = np.maximum(np.quantile(np.abs(plain), 0.954, axis=0) / NOTABLE, least).astype(np.float32)
    return Jumps(weights, unit), plain / unit
