"""What a method sees of a series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Rows(NamedTuple):
    """Consecutive scaled rows, oldest first: a whole segment in NumPy, or one window on the device.

    Attributes:
        values: (rows, channels) float32, finite, with missing cells filled.
        observed: (rows, channels) bool, false where a cell was filled.
        calendar: (rows, 5) minute, hour, weekday, day and month, each in [-0.5, 0.5].
        position: (rows,) int32 sampling intervals since the first training row.
        targets: (rows, channels) from `Method.targets` while training; otherwise None.
    """

    values: Any
    observed: Any
    calendar: Any
    position: Any
    targets: Any = None


def take_rows(rows: Rows, index: Any) -> Rows:
    """The rows at a slice or an array of indices."""
    return Rows(*(None if field is None else field[index] for field in rows))


def join_rows(parts: Sequence[Rows]) -> Rows:
    """The parts, one after another."""
    fields = zip(*parts, strict=True)
    return Rows(*(None if field[0] is None else np.concatenate(field) for field in fields))
