"""Keeping a counted period's phase. However small the period's error is, it adds up over many cycles.

The slip is how far the rows run ahead of the profile, in bins. Errors that look like the profile's slope
move it, after each block of rows and by a bounded step, so a fault barely does.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.methods.onestep.season.fitting import BINS, Season
from jaxtsad.methods.record import Params

_BLOCK_ROWS = 128
_CYCLES = 8  # The time constant.
_CLIP = 3.0  # Deviations.
_FAINT = 6.0  # Deviations a cycle. A profile with less slope steers less, since it is mostly noise.
_LEAST_BINS = 8  # With fewer, a profile has no slope to speak of.


def start_phase(season: Season, deviation: np.ndarray) -> tuple[Params, Params]:
    """The calibration and the first state, from the (channels,) deviation of the errors about the profile."""
    steering = np.zeros((BINS, len(deviation)), np.float32)
    if season.minute < 0 and season.bins >= _LEAST_BINS:  # The clock does not slip.
        day = season.profile[: season.days * season.bins].reshape(season.days, season.bins, -1).mean(0)
        slopes = (np.roll(day, -1, 0) - np.roll(day, 1, 0)) / (2 * deviation)
        rate = 1 / max(_CYCLES * season.span / season.cycles, 2 * _BLOCK_ROWS)
        steering[: season.bins] = (
            rate * slopes / (np.mean(np.sum(slopes**2, 1)) + (_FAINT / season.bins) ** 2)
        )
    state = {"slip": np.float32(0), "pull": np.float32(0), "rows": np.int32(0)}
    return {"steering": steering, "deviation": deviation}, state


def follow_phase(
    season: Season, calibration: Params, state: Params, rows: Rows, count: jax.Array
) -> tuple[Params, jax.Array]:
    """The next state, and the (rows, channels) usual values. The first `count` rows are real."""
    length, held = len(rows.values), state["rows"]
    place = season.place(rows.position, rows.calendar)
    index = np.arange(length + _BLOCK_ROWS + -length % _BLOCK_ROWS).reshape(-1, _BLOCK_ROWS) - held

    def advance(now: Params, index: jax.Array) -> tuple[Params, jax.Array]:
        own, real = index.clip(0, length - 1), (index >= 0) & (index < count)
        shifted = place[own] + now["slip"]
        errors = ((rows.values[own] - season.at(shifted)) / calibration["deviation"]).clip(-_CLIP, _CLIP)
        steering = season._replace(profile=calibration["steering"], days=1).at(shifted)
        pull = now["pull"] + jnp.sum(errors * steering * (rows.observed[own] & real[:, None]))
        whole = index[-1] < count
        slip = (now["slip"] + whole * pull) % (season.days * season.bins)
        return {"slip": slip, "pull": ~whole * pull}, now["slip"]

    before = {name: state[name] for name in ("slip", "pull")}
    after, slips = jax.lax.scan(advance, before, index)
    slip = jax.lax.stop_gradient(slips)[(held + jnp.arange(length)) // _BLOCK_ROWS]
    return after | {"rows": (held + count) % _BLOCK_ROWS}, season.at(place + slip)
