"""Runs of consecutive marked rows."""

import numpy as np


def find_runs(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each run of True in (rows,) `marks`, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.asarray(marks, bool), prepend=False, append=False))
    return edges[::2], edges[1::2]


def reduce_runs(operation: np.ufunc, values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Reduces `values[start:stop]` over its rows, for ordered runs that are not empty and do not overlap."""
    edges = np.column_stack([starts, stops]).ravel()
    return operation.reduceat(values, edges[edges < len(values)], axis=0)[::2]
