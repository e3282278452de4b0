"""The band of consecutive rows, as the host has it."""

from typing import Any, NamedTuple

import numpy as np


class BandRows(NamedTuple):
    """Rows, oldest first. Each array is (rows, channels) but for `steps`.

    Attributes:
        signals: what was scored, in the input's units.
        expected, lower, upper: the band, scaled. `in_units` converts them.
        departures: each cell's distance from its expected value. It is 3 at the bounds, and 0 if missing.
        jumps: on the same scale, its distance from the last few rows.
        accepted: whether the band has just taken a change for the new normal.
        steps: (rows,) sampling intervals since the row before: 1 unless rows are absent, and 0 at a start.
        units: (2, channels) the scale and the offset of the scaled arrays.
    """

    signals: np.ndarray
    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    departures: np.ndarray
    jumps: np.ndarray
    accepted: np.ndarray
    steps: np.ndarray
    units: np.ndarray

    def in_units(self, name: str, rows: Any = slice(None)) -> np.ndarray:
        """`expected`, `lower` or `upper` of some rows, in the units of `signals`."""
        return getattr(self, name)[rows] * self.units[0] + self.units[1]

    def rows(self, start: int, stop: int | None = None) -> "BandRows":
        return BandRows._make([*(field[start:stop] for field in self[:-1]), self.units])


def join_bands(parts: list[BandRows]) -> BandRows:
    """Consecutive parts as one."""
    if len(filled := [part for part in parts if len(part.steps)] or parts[:1]) == 1:
        return filled[0]
    return BandRows._make(
        [*map(np.concatenate, zip(*(part[:-1] for part in filled), strict=True)), parts[0].units]
    )
