"""Stage 1: each row's position and calendar features. It runs in NumPy or in JAX."""

import math
from fractions import Fraction
from typing import Any

import jax
import numpy as np
import pandas as pd
from flax import struct

from jaxtsad.data.clock import DAY_MINUTES, Clock
from jaxtsad.data.reading.dates import dates_from_stamps, dates_from_text
from jaxtsad.data.rows import Rows
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.scoring.chunks import Chunk, State

_MINUTE = 60 * 10**9
_ROOM = 2**30  # Sums of two numbers below this fit int32.


def _calendar(minutes: Any) -> Any:
    """`calendar_features` in int32 arithmetic. Years run from March, so that a leap day is the last."""
    days = minutes // DAY_MINUTES
    of_era = (days + 719_468) % 146_097
    year = (of_era - of_era // 1460 + of_era // 36_524 - of_era // 146_096) // 365
    of_year = of_era - (365 * year + year // 4 - year // 100)
    month = (5 * of_year + 2) // 153
    day = of_year - (153 * month + 2) // 5
    fields = minutes % 60, minutes // 60 % 24, (days + 3) % 7, day, (month + 2) % 12
    stacked = minutes.__array_namespace__().stack(fields, axis=-1).astype(np.float32)
    return stacked / np.array([59, 23, 6, 30, 11], np.float32) - 0.5


def _dates_or_numbers(times: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Row numbers, or dates in UTC with the offsets that they were written with."""
    if isinstance(times, Series) and times.times is not None:
        return times.times, times.utc_offsets
    wanted = "a clock is made from dates, or from whole row numbers, one for each row"
    if isinstance(times, Series) or np.ndim(times) != 1:
        raise InputError(wanted)
    if (index := pd.Index(times)).hasnans or index.dtype.kind in "fbm":
        raise InputError(wanted)
    if index.dtype.kind in "iu":
        return index.to_numpy(), None
    try:
        in_utc = pd.to_datetime(index, utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{wanted}: pass `jaxtsad.read_series(...)`, which parses other spellings"
        ) from error
    if index.dtype.kind == "M":
        return in_utc, dates_from_stamps(index.to_series()).offsets
    return in_utc, dates_from_text(pd.Series(index.astype(str)), None, "row {}".format).offsets


class Timing(struct.PyTreeNode):
    """Counts rows that have no clock on from the last that had one, or from the training rows.

    Attributes:
        end: the position after the last training row.
        origin: position 0, as whole minutes since 1970 and parts of a minute.
        interval: the time from row to row, in the same form.
        parts: how many parts a minute has. As a fraction, the time stays exact in int32.
        axis: the bits of the training `Clock`, for the host. As a leaf, it lets scorers share programs.
    """

    end: Any
    origin: Any
    interval: Any
    parts: Any
    axis: Any

    @classmethod
    def of(cls, clock: Clock) -> "Timing":
        origin, late = divmod(clock.origin + clock.utc_offset, _MINUTE)
        whole, rest = divmod(clock.interval, _MINUTE)
        finest = min(math.isqrt(_ROOM * _MINUTE // max(rest, 1)), _ROOM)
        share, parts = Fraction(rest, _MINUTE).limit_denominator(finest).as_integer_ratio()
        fields = clock.end, [origin, late * parts // _MINUTE], [whole, share], parts
        axis = np.array(clock, np.int64).view(np.int32)
        return cls(*(np.array(field).astype(np.int32) for field in (*fields, axis)))

    def read(self, times: Any) -> np.ndarray:
        """On the host: (rows, 2) int32 positions and local minutes since 1970, of dates or of row numbers."""
        timing, (times, utc_offsets) = jax.device_get(self), _dates_or_numbers(times)
        clock = Clock(*timing.axis.view(np.int64).tolist())
        if times.dtype.kind == "M" and clock.dated:
            position, minutes = clock.positions(times, 0, len(times)), clock.seconds(times, utc_offsets) // 60
        else:
            position = (clock.end + np.arange(len(times)) if times.dtype.kind == "M" else times).astype(
                np.int32
            )
            minutes = timing._minutes(position)
        return np.stack([position, minutes.astype(np.int64)], -1).astype(np.int32)

    def _minutes(self, position: Any) -> Any:
        rounds, rest = position // self.parts, position % self.parts
        carried = rounds * self.interval[1] + (rest * self.interval[1] + self.origin[1]) // self.parts
        return self.origin[0] + position * self.interval[0] + carried

    def init(self) -> State:
        return self.end

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `(values, clock or None)`, and gives `Rows` whose values are still raw."""
        values, clock = chunk.rows
        xp = values.__array_namespace__()
        if clock is None:
            position = state + xp.arange(values.shape[0], dtype=np.int32)
            minutes = self._minutes(position)
        else:
            position, minutes = clock[:, 0], clock[:, 1]
        following = xp.concat([xp.reshape(state, (1,)), position + 1])[chunk.count]
        return following, chunk.replace(rows=Rows(values, None, _calendar(minutes), position))
