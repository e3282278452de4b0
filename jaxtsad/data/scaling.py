"""Per-channel scaling. It is fitted in float64, so that a counter near 1e12 keeps its small changes."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# A training value this many spreads from the median is a sentinel or a fault, not a measurement.
_WILD_SPREADS = 1e6
# So is one of a few lone values that lie this many times the range of all the others beyond them.
_LONE_VALUES, _LONE_SPANS, _LONE_LEAST_ROWS = 3, 200, 100
_LEAST_RATE_SCALE = 0.02  # Of the rate. The differences of a steady total are all rounding error.
_LARGEST_VALUE = 1e150  # Its square is still finite.
_PLAIN_SCALES = (1e-30, 1e30)  # With these, any value within the clip is a normal float32.
_FLOAT32 = np.finfo(np.float32)


class Scaler(NamedTuple):
    """`(raw - offset) / scale`, for each channel.

    Attributes:
        offset, scale: (channels,) float64.
        typical: the scaled median, which fills cells before a channel's first value.
        known: false for a channel that was empty in training. It adds nothing to any score.
    """

    offset: np.ndarray
    scale: np.ndarray
    typical: np.ndarray
    known: np.ndarray

    def in_float32(self) -> "Scaler":
        """For a device. `offset` becomes (2, channels) terms, whose sum holds more digits than one does."""
        offset = self.offset.clip(-_FLOAT32.max, _FLOAT32.max)
        terms = np.stack([offset, offset - offset.astype(np.float32)]).astype(np.float32)
        scale = self.scale.clip(_FLOAT32.tiny, _FLOAT32.max).astype(np.float32)
        return Scaler(terms, scale, self.typical.astype(np.float32), self.known)

    def of_centred(self) -> "Scaler":
        """For a device, which scales what `centred` gave on the host."""
        return self._replace(offset=0 * self.offset, scale=self.scale.clip(*_PLAIN_SCALES)).in_float32()

    def centred(self, raw: np.ndarray, clip: float) -> np.ndarray:
        """On the host: float32 `raw - offset`, the one step that needs the digits of float64."""
        scale = self.scale.clip(*_PLAIN_SCALES)
        if (scale == self.scale).all():
            with contextlib.suppress(FloatingPointError), np.errstate(over="raise"):
                return np.subtract(raw, self.offset, out=np.empty(raw.shape, np.float32))
        values, observed = self.apply(np.asarray(raw, np.float64), clip)  # Beyond the range of float32.
        return np.where(observed, values * scale, np.nan).astype(np.float32)

    def apply(self, raw: Any, clip: Any) -> tuple[Any, Any]:
        """Float32 values within +-`clip`, and which cells were observed, in NumPy or JAX. The rest are 0."""
        xp = raw.__array_namespace__()
        terms, observed = xp.atleast_2d(self.offset), xp.isfinite(raw) & self.known
        scaled = xp.where(observed, raw, terms[0])  # In the wider of their two types.
        with np.errstate(over="ignore"):
            for term in terms:
                scaled -= term
            scaled /= self.scale
        return scaled.clip(-clip, clip).astype(np.float32), observed


def _plausible_bound(values: np.ndarray) -> tuple[float, float]:
    """The median, and how far from it a believable value may lie."""
    low, median, high = np.quantile(values, [0.01, 0.5, 0.99], method="nearest")
    spread = high - low or max(abs(median), 1.0) * _WILD_SPREADS
    bound = min(_WILD_SPREADS * max(spread, abs(median)), _LARGEST_VALUE)
    if len(values) >= _LONE_LEAST_ROWS and high > low:
        inner = [_LONE_VALUES, -1 - _LONE_VALUES]
        bound = min(bound, _LONE_SPANS * np.ptp(np.partition(values, inner)[inner]))
    return median, bound


def _channel_statistics(values: np.ndarray, kind: str) -> tuple[float, float, float, float]:
    """Offset, scale, median and the bound on believable values, from one channel's finite values."""
    median, bound = _plausible_bound(values)
    values = values[np.abs(values - median) <= bound]
    span = np.ptp(values)
    if kind == "none":
        return 0.0, 1.0, median, bound
    if span <= 4 * np.spacing(abs(median)):
        return median, 1.0, median, bound
    if kind == "minmax":
        return values.min(), span, median, bound
    if kind == "robust":
        low, high = np.quantile(values, [0.25, 0.75])
        return median, (high - low) / 1.349 or values.std(), median, bound
    return values.mean(), values.std() or 1.0, median, bound


def fit_scaler(
    segments: Sequence[np.ndarray], kind: str, factor: float, rates: np.ndarray
) -> tuple[Scaler, np.ndarray]:
    """The scaler of (rows, channels) segments, and the (2, channels) range outside which a value is wild.

    Wild values do not enter the statistics. A constant channel keeps its units. `rates` marks the channels
    that are differences of a running total.
    """
    statistics, known = [], []
    for channel in range(segments[0].shape[1]):
        values = np.concatenate([segment[:, channel] for segment in segments], dtype=np.float64)
        values = values[np.isfinite(values)]
        known.append(len(values) > 0)
        with np.errstate(over="ignore"):
            statistics.append(_channel_statistics(values, kind) if len(values) else (0.0, 1.0, 0.0, 0.0))
    offset, scale, median, bound = np.array(statistics, np.float64).T
    if kind != "none":
        scale = np.maximum(scale, rates * _LEAST_RATE_SCALE * np.abs(median))
    scale = scale / factor
    scaler = Scaler(offset.copy(), scale, (median - offset) / scale, np.array(known))
    return scaler, np.stack([median - bound, median + bound])
