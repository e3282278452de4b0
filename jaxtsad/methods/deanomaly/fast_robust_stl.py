"""Fast RobustSTL (Wen et al., 2020) of one (rows, channels) window, with one season and in one round."""

import jax
import numpy as np

from jaxtsad.layers.dense import exact_product

_NEIGHBOURS = 2  # Rows each way, in both filters.
_PERIODS = 2  # Each way, in the seasonal filter.
_JUMP_COST, _BEND_COST = 2.0, 0.5
_ROUNDS = 20
_THRESHOLD = 0.3  # ADMM's step, in deviations.


def _bilateral(values: jax.Array, centres: np.ndarray, spread: float) -> jax.Array:
    """Each row's mean of the rows around `centres` from it, weighted by nearness in time and in value."""
    near = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    index = np.arange(len(values))[:, None] + (centres[:, None] + near).ravel()
    inside = (index >= 0) & (index < len(values))
    by_time = np.where(inside, -(np.tile(near, len(centres)) ** 2) / 2, -1e30).astype(np.float32)
    others = values[index.clip(0, len(values) - 1)]
    weights = jax.nn.softmax(by_time[..., None] - ((others - values[:, None]) / spread) ** 2 / 2, 1)
    return (weights * others).sum(1)


def _trend(values: jax.Array, period: int) -> jax.Array:
    """The least absolute deviations of the seasonal differences, with few jumps and bends, by ADMM."""
    rows = np.eye(len(values))
    differences = rows[period:] - rows[:-period]
    penalties = np.vstack([_JUMP_COST * np.diff(rows, 1, 0), _BEND_COST * np.diff(rows, 2, 0)])
    terms = np.vstack([differences, penalties]).astype(np.float32)
    solve = np.linalg.pinv(terms.astype(np.float64), 1e-8).astype(np.float32)
    wanted = exact_product(np.vstack([differences, 0 * penalties]).astype(np.float32), values)

    def one_round(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        trend, dual = state
        shifted = exact_product(terms, trend) - wanted + dual
        dual = shifted.clip(-_THRESHOLD, _THRESHOLD)
        return exact_product(solve, wanted + shifted - 2 * dual), dual

    return jax.lax.fori_loop(0, _ROUNDS, one_round, (exact_product(solve, wanted), 0 * wanted))[0]


def fast_robust_stl(values: jax.Array, period: int) -> tuple[jax.Array, jax.Array]:
    """The trend and seasonal parts of standardised values."""
    denoised = _bilateral(values, np.zeros(1, int), 0.3)
    trend = _trend(denoised, period)
    others = period * np.delete(np.arange(-_PERIODS, _PERIODS + 1), _PERIODS)
    seasonal = _bilateral(denoised - trend, others, 0.3)
    return trend + seasonal.mean(0), seasonal - seasonal.mean(0)
