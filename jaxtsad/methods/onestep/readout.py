"""Errors to channel scores, while the data drifts.

Three errors of each cell are followed: the denoiser's, the distance from the seasonal profile, and the
distance from the channel's mean. The last stands in for the second when the rows do not keep the phase.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.errors import logger
from jaxtsad.layers.dense import exact_product
from jaxtsad.methods.onestep.blocks import from_blocks, running_sum
from jaxtsad.methods.onestep.error_tracking import (
    DENOISER,
    DRIFT_CLIP,
    LOCAL_ROWS,
    PLAIN,
    SEASONAL,
    standardise,
    sum_channels,
    unfinished_block,
)
from jaxtsad.methods.onestep.forecast.filters import VARIANCE_FLOOR
from jaxtsad.methods.onestep.season.fitting import Season, find_season, fit_season
from jaxtsad.methods.onestep.season.phase import follow_phase, start_phase, usual_values
from jaxtsad.methods.record import Config, Params, Readout, Shards

_SPIKE = 4.0  # Local deviations, at which a cell is half a spike.
_ROUNDING = 1e-6
_LANDMARKS = 16
_CORE_SHARE, _CORE_DEVIATIONS = 0.8, 1.28  # This share of a Gaussian lies within so many deviations.


def _statistics(errors: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """(4, channels) mean and deviation, then the median and the deviation of the outlier-free core."""
    columns = []
    for column, seen in zip(errors.T, observed.T, strict=True):
        values = column[seen] if seen.any() else np.zeros(1)
        median = np.median(values)
        core = min(np.quantile(np.abs(values - median), _CORE_SHARE) / _CORE_DEVIATIONS, values.std())
        columns.append([values.mean(), values.std(), median, core])
    statistics = np.array(columns, np.float32).T
    statistics[1::2] = np.sqrt(statistics[1::2] ** 2 + VARIANCE_FLOOR)
    return statistics


def _whitening(standard: np.ndarray, shrinkage: float) -> np.ndarray:
    """The symmetric inverse root of the shrunk correlations, which keeps each channel in its column."""
    correlations = (1 - shrinkage) * (standard.T @ standard).astype(np.float64) / len(standard)
    np.fill_diagonal(correlations, 1)
    variances, axes = np.linalg.eigh(correlations)
    return (axes / np.sqrt(np.maximum(variances, shrinkage)) @ axes.T).astype(np.float32)


def _drift_at(landmarks: np.ndarray, standard: np.ndarray, span: int) -> np.ndarray:
    """(landmarks, channels) clipped means of the `span` standardised errors nearest to each landmark row."""
    starts = (landmarks - span // 2).clip(0, max(len(standard) - span, 0))
    return np.stack([standard[row : row + span].clip(-DRIFT_CLIP, DRIFT_CLIP).mean(0) for row in starts])


def calibrate(config: Config, residuals: np.ndarray, rows: Rows) -> tuple[Params, Params]:
    season = find_season(rows, config.score.calendar) if config.score.seasonal else fit_season(rows)
    if season.bins * season.days > 1:
        logger.info("found %s (score.seasonal=false ignores it)", season.describe())
    error, doubt = np.moveaxis(residuals, -1, 0)
    errors = (
        error / np.sqrt(1 + doubt**2 / VARIANCE_FLOOR),
        rows.values - season.expected(rows.position, rows.calendar),
        rows.values,
    )
    mean, deviation, median, core = np.stack([_statistics(view, rows.observed) for view in errors], 1)
    standard = [(view - m) / d * rows.observed for view, m, d in zip(errors, mean, deviation, strict=True)]
    landmarks = np.linspace(0, len(error) - 1, _LANDMARKS).astype(int)
    drift = np.stack([_drift_at(landmarks, view, config.score.drift_rows) for view in standard], 1)
    calibration = {
        "season": season._asdict(),
        "constant": np.ptp(rows.values, axis=0) == 0,
        "deviation": deviation,
        "core": core,
        "whitening": np.stack([_whitening(view, config.score.shrinkage) for view in standard[SEASONAL:]]),
        "landmarks": rows.position[landmarks],
        "drift": drift * deviation,
    }
    state: Params = {
        "centre": mean,
        "scale": deviation,
        "local_centre": median,
        "local_variance": core**2,
        "in_phase": np.zeros((), np.float32),
        "moves": np.zeros_like(mean[0]),
        "started": np.array(False),
    }
    if config.score.calendar:
        calibration["phase"], state["phase"] = start_phase(season, deviation[SEASONAL])
    if unfinished := unfinished_block(config, error.shape[1]):
        state["unfinished"] = unfinished
    return calibration, state


def _start(calibration: Params, state: Params, position: jax.Array, count: jax.Array) -> Params:
    """Moves a new series' centres to where the training rows nearest in time had drifted."""
    distances = jnp.abs(calibration["landmarks"].astype(jnp.float32) - position.astype(jnp.float32))
    starting = ~jnp.asarray(state["started"]) & (count > 0)
    drift = starting * calibration["drift"][distances.argmin()]
    centres = {name: state[name] + drift for name in ("centre", "local_centre")}
    return state | centres | {"started": state["started"] | starting}


def _spikes(local: jax.Array) -> jax.Array:
    """From 0 for a cell within its channel's recent noise to 1 for one far outside it."""
    return 1 - 1 / (1 + (local / _SPIKE) ** 4)


def _news(signs: jax.Array, earlier_moves: jax.Array) -> jax.Array:
    """The (rows, channels) signs of moves, which fade as their channel's add up."""
    return signs * jnp.exp(-(earlier_moves + running_sum(jnp.abs(signs))) / LOCAL_ROWS)


def _first_rows(earlier: Params, later: Params) -> Params:
    position = jnp.where(earlier["count"] > 0, earlier["position"], later["position"])
    return {"count": earlier["count"] + later["count"], "position": position}


def _errors(
    config: Config,
    calibration: Params,
    state: Params,
    residuals: jax.Array,
    rows: Rows,
    count: jax.Array,
    shards: Shards,
) -> tuple[Params, jax.Array]:
    """The next state, and the three errors side by side, as `standardise` takes them."""
    season, own = Season(**calibration["season"]), {"count": jnp.int32(count), "position": rows.position[0]}
    earlier, all_shards = shards.accumulate(_first_rows, jax.tree.map(jnp.zeros_like, own), own)
    state = _start(calibration, state, **all_shards)
    seen = rows.observed & (jnp.arange(len(residuals)) < count)[:, None]
    place = season.place(rows.position, rows.calendar if "phase" in state else None)
    if "phase" in state:
        counts = earlier["count"], count, all_shards["count"]
        values = jnp.where(seen, rows.values, jnp.nan)
        state["phase"], place = follow_phase(
            config, season, calibration["phase"], state["phase"], values, place, counts, shards
        )
    seasonal = rows.values - usual_values(season, place)
    # A constant channel has no unit, so any move counts as a whole deviation more, until moving is no news.
    signs = jnp.where(seen & calibration["constant"] & (jnp.abs(seasonal) > _ROUNDING), jnp.sign(seasonal), 0)
    moves = jnp.abs(signs).sum(0)
    earlier_moves, state["moves"] = shards.accumulate(jnp.add, state["moves"], moves)
    news = jax.lax.cond(moves.any(), _news, lambda signs, _: signs, signs, earlier_moves)
    error, doubt = residuals[..., 0], residuals[..., 1]
    error *= jax.lax.rsqrt(1 + (doubt / calibration["core"][DENOISER]) ** 2)
    views = [jnp.where(seen, view + news, jnp.nan) for view in (error, seasonal, rows.values)]
    return state, jnp.concatenate(views, 1)


def apply(
    config: Config,
    calibration: Params,
    state: Params,
    residuals: jax.Array,
    rows: Rows,
    count: jax.Array,
    shards: Shards,
) -> tuple[Params, tuple[jax.Array, jax.Array]]:
    calibration, score = jax.tree.map(jnp.asarray, calibration), config.score
    state, errors = _errors(config, calibration, state, residuals, rows, count, shards)
    state, (slow, local, in_phase, held) = standardise(config, calibration, state, errors, count, shards)

    in_phase, whitening = in_phase[..., None], calibration["whitening"]
    level = jnp.where(
        in_phase, exact_product(slow[SEASONAL], whitening[0]), exact_product(slow[PLAIN], whitening[1])
    )
    spikes = _spikes(local[DENOISER]) + _spikes(jnp.where(in_phase, local[SEASONAL], local[PLAIN]))
    total = sum_channels(spikes)
    spikes *= 1 / jnp.maximum(total, 1)[..., None]  # A row counts as one spike at most.
    # Squared, so that noise has next to none.
    emphasis = score.spike_weight * jnp.minimum(total, 1) ** 2 / spikes.shape[-1]
    scores = slow[DENOISER] ** 2 + score.level_weight * level**2 + score.spike_weight * spikes
    return state, (from_blocks(scores, held, len(errors)), from_blocks(emphasis, held, len(errors)))


READOUT = Readout(calibrate, apply, uses_trained_rows=True, takes_shards=True)
