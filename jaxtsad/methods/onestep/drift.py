"""Following each error's centre and scale, slowly and locally, a block of rows at a time.

A block's rows are standardised by the state before it, and move the state when the block is complete. Every
pull is bounded, so a wild value moves the state no more than a mild outlier does.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.methods.record import Config, Params

DENOISER, SEASONAL, PLAIN = range(3)  # The errors that are followed.
DRIFT_CLIP = 3.0  # Deviations: the most that one row can pull the slow centre.
LOCAL_ROWS = 100
_LOCAL_CLIP = 2.0
_LOUD = 100.0  # Deviations, beyond which a channel's scale grows. For a constant channel it is DRIFT_CLIP.
_GROWTH = 0.01


def unfinished_block(config: Config, channels: int) -> Params:
    """What the state holds of the rows since the last whole block. Blocks of one row leave none."""
    rows = config.score.block_rows
    if rows == 1:
        return {}
    return {
        "errors": np.zeros((rows, 3, channels), np.float32),
        "seen": np.zeros((rows, channels), np.float32),
        "rows": np.int32(0),
    }


def _weight(rate: float, rows: jax.Array) -> jax.Array:
    """Of each of so many rows, so that together they pull as far as they would one by one."""
    return -jnp.expm1(rows * np.log1p(-min(rate, 1 - 1e-7))) / jnp.maximum(rows, 1)


def _follow_block(
    config: Config, calibration: Params, state: Params, errors: jax.Array, seen: jax.Array
) -> tuple[Params, tuple[jax.Array, ...]]:
    """Standardises (rows, 3, channels) errors, then learns from the (rows, channels) `seen` cells."""
    rate, scale, cells = 1 / config.score.drift_rows, state["scale"], seen[:, None]
    slow = cells * (errors - state["centre"]) / scale
    local_scale = jnp.sqrt(jnp.maximum(state["local_variance"], calibration["core"] ** 2))
    local = cells * (errors - state["local_centre"]) / local_scale
    pull = local.clip(-_LOCAL_CLIP, _LOCAL_CLIP) * local_scale
    loud = (jnp.abs(slow) > jnp.where(calibration["constant"], DRIFT_CLIP, _LOUD)).astype(jnp.float32)
    rarity = (1 + slow**2) * scale  # The inverse of a Cauchy density.
    evidence = jnp.mean(seen * jnp.log(rarity[:, PLAIN] / rarity[:, SEASONAL]), -1).clip(-1, 1)
    in_phase = state["in_phase"] * (1 - rate) ** seen.max(-1).cumsum() + evidence.cumsum()

    count, louds = seen.sum(0), loud.sum(0)
    slow_weight, local_weight = _weight(rate, count), _weight(1 / LOCAL_ROWS, count)
    grown = scale * (1 + _GROWTH) ** louds * (1 - rate) ** (count - louds)
    spread = (pull**2).sum(0) - count * state["local_variance"]
    learned = {
        "centre": state["centre"] + slow_weight * scale * slow.clip(-DRIFT_CLIP, DRIFT_CLIP).sum(0),
        "scale": jnp.maximum(grown, calibration["deviation"]),
        "local_centre": state["local_centre"] + local_weight * pull.sum(0),
        "local_variance": state["local_variance"] + local_weight * spread,
        "in_phase": in_phase[-1],
    }
    return state | learned, (slow, local, in_phase)


def follow(
    config: Config, calibration: Params, state: Params, errors: jax.Array, seen: jax.Array, count: jax.Array
) -> tuple[Params, tuple[jax.Array, ...]]:
    """The next state, and each row's slowly and locally standardised errors and its evidence of the phase.

    The first `count` rows are real. An unfinished block's are kept, and go through again with the next.
    """
    size, length, state = config.score.block_rows, len(errors), dict(state)
    unfinished, rows = state.pop("unfinished", None), {"errors": errors, "seen": seen}
    held = unfinished["rows"] if unfinished else 0
    if unfinished:
        room = size + -length % size
        rows = {
            name: jax.lax.dynamic_update_slice_in_dim(
                jnp.pad(unfinished[name], [(0, length + room - size)] + [(0, 0)] * (new.ndim - 1)),
                new,
                held,
                0,
            )
            for name, new in rows.items()
        }
    blocks = jax.tree.map(lambda field: field.reshape(-1, size, *field.shape[1:]), rows)
    whole = (held + count) // size

    def advance(now: Params, block: tuple[jax.Array, Params]) -> tuple[Params, tuple[jax.Array, ...]]:
        after, standardised = _follow_block(config, calibration, now, **block[1])
        return jax.tree.map(lambda new, old: jnp.where(block[0] < whole, new, old), after, now), standardised

    state, standardised = jax.lax.scan(advance, state, (jnp.arange(len(blocks["seen"])), blocks))
    if unfinished:
        kept = jax.tree.map(lambda field: field[whole], blocks)
        state["unfinished"] = kept | {"rows": (held + count) % size}
    return state, jax.tree.map(
        lambda part: jax.lax.dynamic_slice_in_dim(part.reshape(-1, *part.shape[2:]), held, length),
        standardised,
    )
