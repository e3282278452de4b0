"""Runs of consecutive marked rows."""

import numpy as np
from numpy.typing import ArrayLike


def find_runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each run of True in (rows,) `marks`, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.asarray(marks, bool), prepend=False, append=False))
    return edges[::2], edges[1::2]


def covered(starts: ArrayLike, stops: ArrayLike, rows: int) -> np.ndarray:
    """(rows,) whether each row lies in one of the runs, which may overlap."""
    edges = np.bincount(starts, minlength=rows + 1) - np.bincount(stops, minlength=rows + 1)
    return edges[:-1].cumsum() > 0


def reduce_runs(operation: np.ufunc, values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Reduces `values[start:stop]` over its rows, for ordered runs that are not empty and do not overlap."""
    edges = np.column_stack([starts, stops]).ravel()
    return operation.reduceat(values, edges[edges < len(values)], axis=0)[::2]
