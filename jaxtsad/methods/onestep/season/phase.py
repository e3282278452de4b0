"""Keeping a counted period's phase. However small the period's error is, it adds up over many cycles.

The slip is how far the rows run ahead of the profile, in bins. Errors that look like the profile's slope
move it, after each block of rows and by a bounded step, so a fault barely does.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import exact_product
from jaxtsad.methods.onestep.blocks import from_blocks, in_blocks
from jaxtsad.methods.onestep.error_tracking import SETTLED
from jaxtsad.methods.onestep.season.fitting import BINS, Season
from jaxtsad.methods.record import Config, Params, Shards, optional_kernels
from jaxtsad_kernels.phase import BLOCK_ROWS, phase_locked_loop
from jaxtsad_kernels.platforms import platform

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
        rate = 1 / max(_CYCLES * season.span / season.cycles, 2 * BLOCK_ROWS)
        steering[: season.bins] = (
            rate * slopes / (np.mean(np.sum(slopes**2, 1)) + (_FAINT / season.bins) ** 2)
        )
    state = {"slip": np.float32(0), "pull": np.float32(0), "rows": np.int32(0)}
    return {"steering": steering, "deviation": deviation}, state


def usual_values(season: Season, place: jax.Array) -> jax.Array:
    """`Season.at` on a device. A TPU reads a table far faster by a product than by a gather."""
    if platform() != "tpu":
        return season.at(place)
    (left, right, share), entries = season.neighbours(place), np.arange(len(season.profile))
    weights = (1 - share) * (left[:, None] == entries) + share * (right[:, None] == entries)
    return exact_product(weights, season.profile)


def follow_phase(
    config: Config,
    season: Season,
    calibration: Params,
    state: Params,
    values: jax.Array,
    place: jax.Array,
    counts: tuple[jax.Array, jax.Array, jax.Array],
    shards: Shards,
) -> tuple[Params, jax.Array]:
    """The next state, and each row's place in the profile, with the slip added.

    Args:
        values: (rows, channels), NaN where there is none.
        place: (rows,) from `Season.place`.
        counts: the real rows of the earlier shards, of this one, and of all.
    """
    earlier, count, total = counts
    held, start = (state["rows"] + earlier) % BLOCK_ROWS, jnp.stack([state["slip"], state["pull"]])

    def step(start: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        blocks, places, profile, steering, periods, whole = inputs
        steps = phase_locked_loop(
            blocks,
            places,
            profile,
            steering,
            periods,
            start,
            clip=_CLIP,
            implementation=optional_kernels(config),
        )
        return steps[whole], steps[:, 0]

    def steered() -> tuple[jax.Array, jax.Array]:
        inputs = (
            in_blocks(values / calibration["deviation"], 0, held, BLOCK_ROWS, np.nan),
            in_blocks(place, 0, held, BLOCK_ROWS, 0),
            season.profile / calibration["deviation"],
            calibration["steering"],
            jnp.stack([season.days * season.bins, season.bins]),
            (held + count) // BLOCK_ROWS,
        )
        after, slips = shards.relay(step, start, jax.lax.stop_gradient(inputs), tolerance=SETTLED)
        return after, place + from_blocks(slips[:, None].repeat(BLOCK_ROWS, 1), held, len(place))

    def fixed() -> tuple[jax.Array, jax.Array]:
        return start + 0 * place[0], place + start[0]

    (slip, pull), place = jax.lax.cond(calibration["steering"].any(), steered, fixed)
    return {"slip": slip, "pull": pull, "rows": (state["rows"] + total) % BLOCK_ROWS}, place
