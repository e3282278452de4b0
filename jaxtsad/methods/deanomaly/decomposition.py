"""Splitting one (rows, channels) window into trend and seasonal parts (section IV-B)."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import exact_product
from jaxtsad.methods.deanomaly.fast_robust_stl import fast_robust_stl
from jaxtsad.methods.deanomaly.one_shot_stl import one_shot_stl
from jaxtsad.methods.record import Config

_ROBUST_ROUNDS = 4
_OUTLIER_WEIGHT = 1e-3


def trend_matrix(rows: int, kernels: Sequence[int]) -> np.ndarray:
    """Equation 1 as a (rows, rows) matrix: the mean of moving averages, with the edge rows repeated."""
    matrix, row = np.zeros((rows, rows), np.float32), np.arange(rows)[:, None]
    for kernel in kernels:
        averaged = (row + np.arange(kernel) - kernel // 2).clip(0, rows - 1)
        np.add.at(matrix, (row, averaged), 1 / kernel / len(kernels))
    return matrix


def phase_matrix(rows: int, period: int) -> np.ndarray:
    """(phases, rows): 1 where a row is at that phase of the period."""
    return (np.arange(rows) % period == np.arange(min(period, rows))[:, None]).astype(np.float32)


def _seasonal(detrended: jax.Array, weights: jax.Array | np.ndarray, period: int) -> jax.Array:
    """Equation 2, as weighted means, centred over one period."""
    phases = phase_matrix(len(detrended), period)
    means = exact_product(phases, weights * detrended) / exact_product(phases, weights)
    return exact_product(phases.T, means - means.mean(0))


def moving_average(values: jax.Array, kernels: Sequence[int], period: int) -> tuple[jax.Array, jax.Array]:
    """The paper's trend and seasonal parts."""
    trend = exact_product(trend_matrix(len(values), kernels), values)
    return trend, _seasonal(values - trend, np.ones((len(values), 1), np.float32), period)


def _loess(values: jax.Array, weights: jax.Array, span: int) -> jax.Array:
    """At each row, the value of a line fitted to its neighbours under tricube weights."""
    rows = np.arange(len(values), dtype=np.float32)
    offsets = (rows - rows[:, None]) / (span / 2 + 1)
    near = np.maximum(1 - np.abs(offsets) ** 3, 0) ** 3
    total = exact_product(near, weights)
    centre, square = (exact_product(near * offsets**power, weights) / total for power in (1, 2))
    mean, moment = (exact_product(near * offsets**power, weights * values) / total for power in (0, 1))
    return mean - centre * (moment - centre * mean) / jnp.maximum(square - centre**2, 1e-6)


def robust_stl(values: jax.Array, span: int, period: int) -> tuple[jax.Array, jax.Array]:
    """STL (Cleveland et al., 1990) with a fixed season. Each round gives outliers less weight."""

    def refit(_: int, parts: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        distance = jnp.abs(values - parts[0] - parts[1])
        scaled = distance / (6 * jnp.median(distance, 0) + 1e-12)
        # A spike makes outliers of its whole phase at first. Among outliers, the nearer ones must win.
        weights = (1 - jnp.minimum(scaled, 1) ** 2) ** 2 + _OUTLIER_WEIGHT / scaled.clip(1, 1e6) ** 2
        seasonal = _seasonal(values - parts[0], weights, period)
        return _loess(values - seasonal, weights, span), seasonal

    return jax.lax.fori_loop(0, _ROBUST_ROUNDS, refit, moving_average(values, (span,), period))


def decompose(model: Config, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The trend and seasonal parts that `model.decomposition` names."""
    if model.decomposition == "none":
        return jnp.zeros_like(values), jnp.zeros_like(values)
    if model.decomposition == "stl":
        return robust_stl(values, max(model.trend_kernels), model.period)
    if model.decomposition == "fast_robust_stl":
        return fast_robust_stl(values, model.period)
    trend, seasonal = moving_average(values, model.trend_kernels, model.period)
    if model.decomposition == "one_shot_stl":
        return one_shot_stl(values, trend[0], seasonal[: model.period])
    return trend, seasonal
