"""OneShotSTL (He et al., 2023) of one (rows, channels) window, with no search for a shifted season.

Each row is split from the rows up to it. The parts minimise the squared remainder, the squared change of the
season from a period ago, and the trend's absolute first and second differences. Reweighted least squares
handle the last two, and each of its rounds is a Kalman filter over the latest two values of the trend.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

_SMOOTHNESS = 10.0
_ROUNDS = 4
_LEAST_DIFFERENCE = 1e-3
_ERROR_VARIANCE = 2.0  # The remainder and the season's change share an error.


class _Belief(NamedTuple):
    """The trend's level and slope, their covariance, and the last two levels that were given out."""

    level: jax.Array
    slope: jax.Array
    level_variance: jax.Array
    covariance: jax.Array
    slope_variance: jax.Array
    earlier: jax.Array


def _filter(old: _Belief, deseasoned: jax.Array, jump: Any, bend: Any) -> _Belief:
    """One row of one round. `jump` and `bend` are the variances that the differences are allowed."""
    slope, slope_variance = old.slope, old.slope_variance + bend
    covariance = old.covariance + slope_variance
    level, level_variance = old.level + slope, old.level_variance + old.covariance + covariance

    total = slope_variance + jump  # The first difference is observed to be 0.
    level, level_variance = level - covariance / total * slope, level_variance - covariance**2 / total
    slope, covariance, slope_variance = (part * jump / total for part in (slope, covariance, slope_variance))

    total = level_variance + _ERROR_VARIANCE
    error, kept = (deseasoned - level) / total, _ERROR_VARIANCE / total
    means = level + level_variance * error, slope + covariance * error
    return _Belief(
        *means, level_variance * kept, covariance * kept, slope_variance - covariance**2 / total, old.level
    )


def one_shot_stl(
    values: jax.Array, first_level: jax.Array, first_season: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The trend and seasonal parts. A batch decomposition gives the first level and period of season."""

    def allowed(difference: jax.Array) -> jax.Array:
        return 2 * jnp.maximum(jnp.abs(difference), _LEAST_DIFFERENCE) / _SMOOTHNESS

    def one_row(state: Any, row: jax.Array) -> tuple[Any, tuple[jax.Array, jax.Array]]:
        beliefs, season = state
        jump = bend = jnp.full_like(row, 1 / _SMOOTHNESS)
        updated = []
        for old in beliefs:
            updated.append(new := _filter(old, row - season[0], jump, bend))
            jump, bend = allowed(new.level - old.level), allowed(new.level - 2 * old.level + old.earlier)
        seasonal = (row - new.level + season[0]) / 2
        return (updated, jnp.concatenate([season[1:], seasonal[None]])), (new.level, seasonal)

    zero = 0 * first_level
    start = _Belief(first_level, zero, zero + 1, zero, zero, first_level)
    return jax.lax.scan(one_row, ([start] * _ROUNDS, first_season), values)[1]
