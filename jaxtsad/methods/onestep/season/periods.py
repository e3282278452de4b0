"""The periods that training rows may have. Each is `span / cycles` rows."""

from fractions import Fraction

import numpy as np

from jaxtsad.data.rows import Rows

LEAST_CYCLES = 3
_MOST_CYCLES = 1000  # With _LONGEST_SPAN, keeps the product for a week's phase within int32.
_LONGEST_SPAN = 2**17
_CANDIDATES = 6
_HARMONICS = 8
_REFINEMENTS = 6
_ERRORS = 4  # Standard errors, within which a whole number of rows is believed.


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


def rough_periods(rows: Rows) -> list[tuple[int, int]]:
    """Those at which the autocovariance has risen most from its lowest so far, shortest first."""
    covariance = _autocovariance(rows)
    near = covariance[: len(covariance) // LEAST_CYCLES + 2]
    rise = near - np.minimum.accumulate(near)
    rise[1:-1] *= (near[1:-1] >= near[:-2]) & (near[1:-1] >= near[2:])
    rise[-1] = 0
    found: list[tuple[int, int]] = []
    while len(found) < _CANDIDATES and rise.max() > 0.05 * covariance[0]:
        period = int(rise.argmax())
        found.append(_sharpen(covariance, period))
        rise[period * 3 // 4 : period * 5 // 4 + 1] = 0
    return sorted(found, key=lambda period: period[0] / period[1])


def as_fraction(period: float) -> tuple[int, int]:
    most = np.clip(_LONGEST_SPAN // period, 1, _MOST_CYCLES)
    return Fraction(period).limit_denominator(int(most)).as_integer_ratio()


def _correction(values: np.ndarray, time: np.ndarray, period: float) -> tuple[float, float]:
    """A Gauss-Newton step for the period of a trend plus harmonics, and its standard error, as shares."""
    orders = np.arange(1, np.clip((period - 1) // 2, 1, _HARMONICS) + 1)
    turn = np.exp(2j * np.pi * time / period)
    waves = np.broadcast_to(turn[:, None], (len(time), len(orders))).cumprod(1)
    basis = np.column_stack([waves.real, waves.imag, np.ones(len(time)), time / time.std()])
    inverse = np.linalg.pinv(basis.T @ basis, hermitian=True)
    weights = inverse @ (basis.T @ values)
    errors = values - basis @ weights
    turning = np.hstack([waves.imag, -waves.real]) * np.tile(orders, 2) * (2 * np.pi * time / period)[:, None]
    slopes = (turning - basis @ (inverse @ (basis.T @ turning))) @ weights[:-2]
    precision = 1 / (np.einsum("rc,rc->c", errors, errors) / len(errors) + 1e-6)
    pulls, curvature = (slopes * errors) @ precision, np.einsum("rc,rc->c", slopes, slopes) @ precision + 1e-9
    # Errors that last pull together, so their scatter is measured from cycle to cycle too.
    cycles = np.unique(time // period, return_inverse=True)[1]
    scatter = max(np.sum(np.bincount(cycles, pulls) ** 2), curvature)
    return pulls.sum() / curvature, np.sqrt(scatter) / curvature


def exact_period(rows: Rows, span: int, cycles: int) -> tuple[int, int]:
    """A rough period, refined. Of the whole numbers that fit as well, that with most divisors is taken."""
    centre = np.median(rows.values, 0)
    values, time = (rows.values - centre).clip(-4, 4).astype(np.float64), rows.position - rows.position.mean()
    period = rough = span / cycles
    for _ in range(_REFINEMENTS):
        step, error = _correction(values, time, period)
        period *= 1 + step
        if not (period >= 2 and abs(period - rough) < rough / 8):
            return span, cycles
        if abs(step) < error / 4:
            break
    reach = period * min(_ERRORS * error, 0.02) + 1e-6
    wholes = np.arange(int(np.ceil(period - reach)), int(period + reach) + 1)
    if not len(wholes):
        return as_fraction(period)
    wholes = wholes[np.argsort(np.abs(wholes - period))]
    divisors = np.count_nonzero(wholes[:, None] % np.arange(1, int(np.sqrt(period)) + 1) == 0, axis=1)
    return int(wholes[divisors.argmax()]), 1
