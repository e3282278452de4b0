"""Reducing many rows to what a screen can show, without losing a spike."""

import numpy as np


def bucket_edges(rows: int, buckets: int) -> np.ndarray:
    """The first row of each of at most `buckets` nearly equal buckets, then `rows`."""
    return np.linspace(0, rows, min(rows, buckets) + 1).round().astype(int)


def highest(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each bucket's largest value, along the first axis. NaN counts only where there is nothing else."""
    return np.fmax.reduceat(values, edges[:-1], axis=0)


def lowest(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.fmin.reduceat(values, edges[:-1], axis=0)
