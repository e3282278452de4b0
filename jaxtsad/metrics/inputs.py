"""Checks on what callers hand to the metrics."""

import numpy as np
from numpy.typing import ArrayLike

from jaxtsad.errors import InputError


def as_numbers(name: str, values: ArrayLike, rows: int | None = None) -> np.ndarray:
    """(rows,) finite floats. A single column is taken as its rows; `rows` is the number of labels."""
    try:
        numbers = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1 or not len(numbers):
        raise InputError(f"{name} must hold one value for each row, but their shape is {numbers.shape}")
    if rows is not None and len(numbers) != rows:
        raise InputError(f"there are {rows:,} labels but {len(numbers):,} {name}: each row needs one of each")
    _require(name, numbers, np.isfinite(numbers), "finite")
    return numbers


def as_marks(name: str, values: ArrayLike, rows: int | None = None) -> np.ndarray:
    """(rows,) bool from zeros and ones."""
    numbers = as_numbers(name, values, rows)
    _require(name, numbers, (numbers == 0) | (numbers == 1), "0 or 1")
    return numbers == 1


def _require(name: str, numbers: np.ndarray, valid: np.ndarray, wanted: str) -> None:
    if not valid.all():
        row = np.argmin(valid)
        raise InputError(f"{name} must be {wanted}, but row {row:,} has {numbers[row]:g}")
