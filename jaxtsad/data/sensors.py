"""What the training rows tell of each sensor, beyond its scale."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import Clock
from jaxtsad.data.rates import no_reading, rates, restarts, without_stand_ins
from jaxtsad.data.series import Series, States
from jaxtsad.data.streaks import gaps, no_streaks, repeats
from jaxtsad.errors import logger

_EXTREMES = 3  # At each end of a channel's values, so many may be stand-ins.
_LIMITS_OF_INTEGERS = {str(2**bits - less) for bits in (15, 16, 31, 32) for less in (0, 1)}
# How far beyond all other values a stand-in lies, in their range: one that looks the part, and any other.
_CODE_DISTANCE, _REPEAT_DISTANCE = 0.5, 100
_LEAST_VARIETY = 20  # Distinct values. With fewer, a channel's range says little.
_RISES_PER_RESTART = 10
_LEAST_RISING = 0.02  # Of the rows. With fewer rises it is a level that creeps, such as a disk's use.
_LONGEST_HOLD = 0.25  # Of the training rows. A channel that holds a value for longer is a setting.


class Sensors(NamedTuple):
    """Each channel's habits in training.

    Attributes:
        stand_ins: (any, channels) float32 values that mean "no reading"; NaN where a channel has fewer.
        totals: (channels,) whether it is a running total.
        longest_repeat, longest_gap: (channels,) its most readings of one value, and missing cells, in a row;
            infinite for a setting, which cannot be stuck, and for a channel that was empty.
        floor: (channels,) its lowest value if it rested there, as an idle machine's load does; else NaN.
    """

    stand_ins: np.ndarray
    totals: np.ndarray
    longest_repeat: np.ndarray
    longest_gap: np.ndarray
    floor: np.ndarray

    @property
    def changes_values(self) -> bool:
        return bool(len(self.stand_ins) or self.totals.any())

    def measure(self, series: Series, clock: Clock) -> np.ndarray:
        """What is scored of a whole series' (rows, channels) cells, oldest first."""
        if not self.changes_values:
            return series.values
        values, totals = without_stand_ins(np.array(series.values, np.float64), self.stand_ins), self.totals
        times, start = clock.read(series), no_reading(totals.sum())
        positions = np.arange(len(series)) if times is None else times[:, 0]
        values[:, totals] = rates(values[:, totals], positions, True, start, len(series))[1]
        return values


def _looks_like_a_code(value: float) -> bool:
    """Whether it is written like -9999, -999.25, 32767 or 6553.5."""
    digits = f"{abs(value):.{10 if value.is_integer() else 6}g}".replace(".", "")
    return (
        digits in _LIMITS_OF_INTEGERS or value == -99 or bool(re.fullmatch(r"9{3,}(0*|25|8)|8{4,}", digits))
    )


def _stand_ins(values: np.ndarray) -> list[float]:
    """The extremes of one channel's finite values that are no measurements."""
    distinct, counts = np.unique(values, return_counts=True)
    ends = np.unique(np.r_[:_EXTREMES, len(distinct) - _EXTREMES : len(distinct)])
    codes = [end for end in ends if 0 <= end < len(distinct) and _looks_like_a_code(float(distinct[end]))]
    others, counts = np.delete(distinct, codes), np.delete(counts, codes)
    if not len(others):
        return []

    def beyond(value: float, rest: np.ndarray, distance: float) -> bool:
        with np.errstate(over="ignore"):
            return max(rest[0] - value, value - rest[-1]) > distance * (rest[-1] - rest[0])

    found = [value for value in distinct[codes] if beyond(value, others, _CODE_DISTANCE)]
    if len(others) > _LEAST_VARIETY:  # Zero is left alone: it is what a stopped machine really reads.
        repeated = [others[end] for end in (0, -1) if counts[end] > 1 and others[end]]
        found += [value for value in repeated if beyond(value, others[1:-1], _REPEAT_DISTANCE)]
    return [float(value) for value in found if abs(value) <= np.finfo(np.float32).max]


def _is_total(segments: Sequence[np.ndarray]) -> bool:
    """Whether one channel's finite values often rise, and fall only now and then, to start again."""
    before = np.concatenate([values[:-1] for values in segments])
    after = np.concatenate([values[1:] for values in segments])
    rises, falls = np.count_nonzero(after > before), after < before
    often = rises >= max(_LEAST_VARIETY, _RISES_PER_RESTART * falls.sum(), _LEAST_RISING * len(after))
    return bool(often and restarts(before[falls], after[falls]).all())


def _habits(segments: Sequence[np.ndarray]) -> tuple[float, float, float]:
    """The longest repeat, the longest gap and the floor of one channel."""
    lowest = min(values[np.isfinite(values)].min(initial=np.inf) for values in segments)
    repeat, gap, floor = 0, 0, np.nan
    for values in segments:
        held = repeats(values[:, None], no_streaks(1), 0)
        repeat = max(repeat, int(held.length.max()))
        gap = max(gap, int(gaps(values[:, None], no_streaks(1), 0).length.max()))
        floor = lowest if (held.length[held.value == lowest] > 1).any() else floor
    readings = sum(np.isfinite(values).sum() for values in segments)
    return (repeat if repeat < _LONGEST_HOLD * readings else np.inf), (gap if readings else np.inf), floor


def fit_sensors(segments: Sequence[Series], settings: Any, states: States) -> Sensors:
    """The sensors of training segments under `config.data`, with a note of each guess."""
    source, stand_ins, totals, habits = segments[0].source, [], [], []
    for channel, name in enumerate(segments[0].columns):
        columns = [segment.values[:, channel].astype(np.float64) for segment in segments]
        cells, measured = np.concatenate(columns), name not in states
        stand_ins.append(_stand_ins(cells[np.isfinite(cells)]) if settings.stand_ins and measured else [])
        for value in stand_ins[-1]:
            logger.warning(
                "%s: %r holds %.10g in %s training cell(s), taken for missing from here on "
                "(data.stand_ins=false keeps it)",
                *(source, name, value, f"{np.count_nonzero(cells == value):,}"),
            )
            columns = [np.where(values == value, np.nan, values) for values in columns]
        readings = [values[np.isfinite(values)] for values in columns]
        totals.append(settings.totals and measured and _is_total(readings))
        if totals[-1]:
            logger.warning(
                "%s: %r is a running total, scored by its rate (data.totals=false scores its level)",
                source,
                name,
            )
        repeat, gap, floor = _habits(columns)
        habits.append((repeat if measured else np.inf, gap, floor))
    most = max(map(len, stand_ins))
    padded = np.array([found + [np.nan] * (most - len(found)) for found in stand_ins], np.float32)
    return Sensors(padded.T.copy(), np.array(totals), *np.array(habits, np.float64).T.copy())
