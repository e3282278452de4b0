"""What a method sees of a series."""

from typing import Any, NamedTuple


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
