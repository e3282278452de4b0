"""Small steps that the band's parts share. The band is fitted in NumPy and run in JAX, so each takes both."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad_kernels.cpu import as_one_kernel
from jaxtsad_kernels.platforms import on_cpu

DEVIATIONS_PER_MEAN = 1.2533  # A Gaussian's standard deviation over its mean absolute value.


def product(rows: Any, table: Any) -> Any:
    """`rows @ table` in full float32, which an accelerator does not use unless it is asked to."""
    rows = rows.astype(np.float32)
    return rows @ table if isinstance(rows, np.ndarray) else jax.lax.dot(rows, table, precision="highest")


def running_max(values: Any) -> Any:
    """The highest value so far, down the rows."""
    if isinstance(values, np.ndarray):
        return np.maximum.accumulate(values)
    if not on_cpu():
        return jax.lax.associative_scan(jnp.maximum, values)
    return as_one_kernel(_running_max_by_rows)(values)  # A CPU compiles it far sooner.


def _running_max_by_rows(values: jax.Array) -> jax.Array:
    return jax.lax.scan(lambda highest, row: (jnp.maximum(highest, row),) * 2, values[0], values)[1]


def row_before(first: Any, values: Any) -> Any:
    """For each row of `values`, the one before it. `first` comes before them all."""
    return values.__array_namespace__().concat([first[None], values[:-1]])


def core_spread(errors: np.ndarray) -> np.ndarray:
    """The standard deviation down the rows, with the largest 2% of the errors cut back."""
    sizes = np.abs(errors)
    return DEVIATIONS_PER_MEAN * np.minimum(sizes, np.quantile(sizes, 0.98, axis=0)).mean(0)
