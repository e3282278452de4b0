"""Small steps that the band's parts share. The band is fitted in NumPy and run in JAX, so each takes both."""

from typing import Any

import jax
import numpy as np

DEVIATIONS_PER_MEAN = 1.2533  # A Gaussian's standard deviation over its mean absolute value.


def product(rows: Any, table: Any) -> Any:
    """`rows @ table` in full float32, which an accelerator does not use unless it is asked to."""
    rows = rows.astype(np.float32)
    return rows @ table if isinstance(rows, np.ndarray) else jax.lax.dot(rows, table, precision="highest")


def running_max(values: Any) -> Any:
    """The highest value so far, down the rows."""
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values)
    return jax.lax.associative_scan(jax.numpy.maximum, values)


def row_before(first: Any, values: Any) -> Any:
    """For each row of `values`, the one before it. `first` comes before them all."""
    return values.__array_namespace__().concat([first[None], values[:-1]])


def core_spread(errors: np.ndarray) -> np.ndarray:
    """The standard deviation down the rows, with the largest 2% of the errors cut back."""
    sizes = np.abs(errors)
    return DEVIATIONS_PER_MEAN * np.minimum(sizes, np.quantile(sizes, 0.98, axis=0)).mean(0)
