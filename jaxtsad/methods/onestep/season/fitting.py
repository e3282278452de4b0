"""The training rows' period, and each channel's usual value at each phase of it."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import DAY_MINUTES, minute_of_week
from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.methods.onestep.season.periods import LEAST_CYCLES, as_fraction, exact_period, rough_periods
from jaxtsad.methods.onestep.season.profiles import medians, smooth_profile
from jaxtsad.runtime.division import divide, divide_small

BINS = 128
WEEK = 7
_LEAST_WEEKS = 2
_SEARCHED_CHANNELS = 64
_LEAST_GAIN = 0.02
_ALIKE = 0.02  # Periods that differ by a smaller share are the same.


class Season(NamedTuple):
    """A period of `span / cycles` rows: as a fraction, the phase stays exact at any position.

    Attributes:
        bins: how many evenly spaced phases a period has.
        profile: (any, channels) usual values. The first `days * bins` are used.
        days: 7 if the profile covers a week of such periods, else 1.
        minute: for a day that follows the clock, the minute of the week of its first bin; else -1 or None.
    """

    span: Any
    cycles: Any
    bins: Any
    profile: Any
    days: Any = 1
    minute: Any = None

    def place(self, position: Any, calendar: Any = None) -> Any:
        """Each row's phase, in bins. Without a calendar, the clock is taken to run as in training."""
        whole = self.days * self.span
        counted = divide(divide(position, whole)[1] * self.cycles, whole)[1] * self.bins / self.span
        if calendar is None or self.minute is None:
            return counted
        minutes = divide(minute_of_week(calendar) - self.minute, self.days * DAY_MINUTES)[1]
        return counted * (self.minute < 0) + minutes * self.bins / DAY_MINUTES * (self.minute >= 0)

    def neighbours(self, place: Any) -> tuple[Any, Any, Any]:
        """For phases of 0 or more: the profile's entries on both sides, and the right one's share."""
        whole = place.__array_namespace__().floor(place).astype(np.float32)
        left, right = (
            divide_small(whole + step, self.days * self.bins)[1].astype(np.int32) for step in (0, 1)
        )
        return left, right, (place - whole).astype(np.float32)[:, None]

    def at(self, place: Any) -> Any:
        """(rows, channels) usual values at those phases, in NumPy or JAX."""
        left, right, share = self.neighbours(place)
        return (1 - share) * self.profile[left] + share * self.profile[right]

    def expected(self, position: Any, calendar: Any = None) -> Any:
        return self.at(self.place(position, calendar))

    def describe(self) -> str:
        on_the_clock = ", a day on the clock" if self.minute is not None and self.minute >= 0 else ""
        week = f", and a week of {WEEK} of them" if self.days > 1 else ""
        return f"a period of {self.span / self.cycles:.6g} rows{on_the_clock}{week}"


class _Period(NamedTuple):
    span: int = 1
    cycles: int = 1
    minute: int = -1

    @property
    def rows(self) -> float:
        return self.span / self.cycles

    def unfitted(self, fine: bool) -> Season:
        """Rows fall between the bins of a fractional period, so it may have more bins than rows."""
        bins = min(max(round(self.rows * (min(self.cycles, 4) if fine else 1)), 1), BINS)
        span, cycles, minute = map(np.int32, (self.span, self.cycles, self.minute))
        return Season(span, cycles, np.int32(bins), None, np.int32(1), minute)


def _padded(profile: np.ndarray, rows: int) -> np.ndarray:
    """One shape for any period, so that detectors share their programs."""
    return np.pad(profile, [(0, rows - len(profile)), (0, 0)]).astype(np.float32)


def fit_season(rows: Rows, span: int = 1, cycles: int = 1, minute: int = -1, fine: bool = False) -> Season:
    """The plain medians for a given period. The default is none: each channel's median."""
    season = _Period(span, cycles, minute).unfitted(fine)
    values = np.where(rows.observed, rows.values, np.nan)
    numbers = np.rint(season.place(rows.position, rows.calendar)).astype(int) % season.bins
    return season._replace(profile=_padded(medians(values, numbers, season.bins), WEEK * BINS))


def _fit_smooth(rows: Rows, period: _Period) -> Season:
    """A smooth profile, and on top of it a week's, if any channel has one."""
    day = period.unfitted(fine=True)
    values, when = np.where(rows.observed, rows.values, np.nan), (rows.position, rows.calendar)
    day = day._replace(profile=smooth_profile(values, day.place(*when), day.bins))
    if period != _Period() and len(values) >= _LEAST_WEEKS * WEEK * period.rows:
        week = day._replace(days=np.int32(WEEK))
        on_top = smooth_profile(values - day.expected(*when), week.place(*when), WEEK * day.bins)
        if np.ptp(on_top, axis=0).any():
            day = week._replace(profile=np.tile(day.profile, (WEEK, 1)) + on_top)
    return day._replace(profile=_padded(day.profile, WEEK * BINS))


def _day(rows: Rows) -> list[_Period]:
    """The clock's day, if the rows hold enough of them."""
    if rows.calendar is None:
        return []
    minutes = minute_of_week(rows.calendar)
    steps = np.diff(minutes)[np.diff(rows.position) == 1] % (WEEK * DAY_MINUTES)
    usual = steps[np.abs(steps - np.median(steps)) <= 1] if len(steps) else steps
    seconds = round(60 * usual.mean()) if len(usual) else 0
    if not seconds or not 1 <= (period := 60 * DAY_MINUTES / seconds) <= len(minutes) / LEAST_CYCLES:
        return []
    first = round(int(minutes[0]) - int(rows.position[0]) * seconds / 60) % (WEEK * DAY_MINUTES)
    return [_Period(*as_fraction(period), first)]


def _best(rows: Rows, periods: list[_Period], fine: bool = False) -> _Period:
    """The one that best predicts the last third of the rows from the rest. An earlier one wins a tie."""
    cut = 2 * len(rows.values) // 3
    early, late = take_rows(rows, slice(cut)), take_rows(rows, slice(cut, None))
    best, least = _Period(), np.inf
    for period in [best, *periods]:
        errors = late.values - fit_season(early, *period, fine).expected(late.position, late.calendar)
        error = np.mean(np.abs(errors - np.median(errors, 0)) * late.observed)
        if error < (1 - _LEAST_GAIN) * least:
            best, least = period, error
    return best


def _exact(rows: Rows, best: _Period, periods: list[_Period]) -> _Period:
    """A multiple of the true period may have won only because it was nearer to exact."""
    shares = [best.rows / one.rows for one in periods]
    counts = sorted({round(share) for share in shares if abs(share - round(share)) < _ALIKE * share})[::-1]
    whole = _Period(*exact_period(rows, best.span, best.cycles))
    parts = [_Period(*exact_period(rows, *as_fraction(whole.rows / count))) for count in counts[:-1][:2]]
    return found if parts and (found := _best(rows, [*parts, whole], fine=True)) != _Period() else whole


def find_season(rows: Rows, calendar: bool = True) -> Season:
    """The season that best predicts later rows, if any beats none.

    Args:
        calendar: whether to make the period exact, smooth its profile, and try the day and the week.
    """
    channels = slice(None, None, -(-rows.values.shape[1] // _SEARCHED_CHANNELS))
    sample = Rows(rows.values[:, channels], rows.observed[:, channels], rows.calendar, rows.position)
    periods = [_Period(*rough) for rough in rough_periods(sample)]
    if not calendar:
        return fit_season(rows, *_best(sample, periods))
    day = _day(sample)
    # Shortest first, but the day before those that resemble it.
    best = _best(sample, sorted(day + periods, key=lambda one: one.rows * (0.9 if one in day else 1)))
    if best in periods:
        best = _exact(sample, best, periods)
        if day and abs(best.rows / day[0].rows - 1) < _ALIKE and _best(sample, [*day, best]) in day:
            best = day[0]
    for one in day + periods:
        if abs(best.rows / one.rows / WEEK - 1) < _ALIKE and (one in day or _best(sample, [one]) == one):
            return _fit_smooth(rows, one if one in day else _Period(*as_fraction(best.rows / WEEK)))
    return _fit_smooth(rows, best)
