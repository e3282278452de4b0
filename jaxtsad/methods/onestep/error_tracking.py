"""Following each error's centre and scale, slowly and locally, a block of rows at a time.

A block's rows are standardised by the state before it, and move the state when the block is complete. Every
pull is bounded, so a wild value moves the state no more than a mild outlier does.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import exact_product
from jaxtsad.methods.record import Config, Params

DENOISER, SEASONAL, PLAIN = range(3)  # The errors that are followed.
DRIFT_CLIP = 3.0  # Deviations: the most that one row can pull the slow centre.
LOCAL_ROWS = 100
_LOCAL_CLIP = 2.0
_LOUD = 100.0  # Deviations, beyond which a channel's scale grows. For a constant channel it is DRIFT_CLIP.
_GROWTH = 0.01
_LEARNED = ("centre", "scale", "local_centre", "local_variance")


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


def _log_kept(rate: float) -> float:
    return math.log1p(-min(rate, 1 - 1e-7))


def _weight(rate: float, rows: jax.Array) -> jax.Array:
    """Of each of so many rows, so that together they pull as far as they would one by one."""
    return -jnp.expm1(rows * _log_kept(rate)) / jnp.maximum(rows, 1)


def _standardised(
    calibration: Params, state: Params, errors: jax.Array, seen: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The errors, slowly and locally standardised in the `seen` cells; and the local scale."""
    local_scale = jnp.sqrt(jnp.maximum(state["local_variance"], calibration["core"] ** 2))
    slow = seen * (errors - state["centre"]) * (1 / state["scale"])
    return slow, seen * (errors - state["local_centre"]) * (1 / local_scale), local_scale


def _learn(config: Config, calibration: Params, learned: jax.Array, block: Params) -> jax.Array:
    """The stacked centres and scales after a block."""
    state = dict(zip(_LEARNED, learned, strict=True))
    rate = 1 / config.score.drift_rows
    count = block["count"]
    slow, local, local_scale = _standardised(calibration, state, block["errors"], block["seen"])
    pull = local.clip(-_LOCAL_CLIP, _LOCAL_CLIP) * local_scale
    loud = jnp.abs(slow) > calibration["loud"]
    terms = slow.clip(-DRIFT_CLIP, DRIFT_CLIP), loud.astype(slow.dtype), pull, pull**2
    slows, louds, pulls, squares = (exact_product(jnp.ones(len(term)), term) for term in terms)
    growth = louds * math.log1p(_GROWTH) + (count - louds) * _log_kept(rate)
    return jnp.stack(
        [
            state["centre"] + _weight(rate, count) * state["scale"] * slows,
            jnp.maximum(state["scale"] + state["scale"] * jnp.expm1(growth), calibration["deviation"]),
            state["local_centre"] + _weight(1 / LOCAL_ROWS, count) * pulls,
            state["local_variance"]
            + _weight(1 / LOCAL_ROWS, count) * (squares - count * state["local_variance"]),
        ]
    )


def _in_phase(
    config: Config, start: jax.Array, slow: jax.Array, scale: jax.Array, seen: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The evidence that the rows keep the phase: before each block, and at each of its rows."""
    rarity = (1 + slow**2) * scale  # The inverse of a Cauchy density.
    evidence = jnp.mean(seen * jnp.log(rarity[..., PLAIN, :] / rarity[..., SEASONAL, :]), -1).clip(-1, 1)
    kept, gained = (1 - 1 / config.score.drift_rows) ** seen.max(-1).cumsum(1), evidence.cumsum(1)
    before = jax.lax.scan(
        lambda now, step: (now * step[0] + step[1], now), start, (kept[:, -1], gained[:, -1])
    )[1]
    return before, before[:, None] * kept + gained


def follow(
    config: Config, calibration: Params, state: Params, errors: jax.Array, seen: jax.Array, count: jax.Array
) -> tuple[Params, tuple[jax.Array, ...]]:
    """The next state, and each row's slowly and locally standardised errors and its evidence of the phase.

    The first `count` rows are real. An unfinished block's are kept, and go through again with the next.
    """
    size, length, state = config.score.block_rows, len(errors), dict(state)
    unfinished, rows = state.pop("unfinished", None), {"errors": errors, "seen": seen}
    held, room = unfinished["rows"] if unfinished else 0, size + -length % size

    def in_blocks(name: str, new: jax.Array) -> jax.Array:
        old = unfinished[name] if unfinished else new[:0]
        padded = jnp.pad(old, [(0, length + room - len(old))] + [(0, 0)] * (new.ndim - 1))
        return jax.lax.dynamic_update_slice_in_dim(padded, new, held, 0).reshape(-1, size, *new.shape[1:])

    blocks, whole = {name: in_blocks(name, new) for name, new in rows.items()}, (held + count) // size
    # Only the small states are made in turn, with the three errors side by side. All rows are then
    # standardised at once.
    flat = {name: calibration[name].ravel() for name in ("core", "deviation")}
    flat["loud"] = jnp.tile(jnp.where(calibration["constant"], DRIFT_CLIP, _LOUD), 3)
    wide = {
        "errors": blocks["errors"].reshape(-1, size, len(flat["core"])),
        "seen": jnp.concatenate([blocks["seen"]] * 3, -1),
    }
    learned = jax.lax.scan(
        lambda now, block: (_learn(config, flat, now, block), now),
        jnp.stack([state[name].ravel() for name in _LEARNED]),
        wide | {"count": jnp.concatenate([blocks["seen"].sum(1)] * 3, -1)},
    )[1]
    before = dict(zip(_LEARNED, learned.reshape(-1, 4, *errors.shape[1:]).swapaxes(0, 1), strict=True))
    by_row = jax.tree.map(lambda part: part[:, None], before)
    slow, local, _ = _standardised(calibration, by_row, blocks["errors"], blocks["seen"][:, :, None])
    before["in_phase"], in_phase = _in_phase(config, state["in_phase"], slow, by_row["scale"], blocks["seen"])
    state |= jax.tree.map(lambda part: part[whole], before)
    if unfinished:
        state["unfinished"] = jax.tree.map(lambda part: part[whole], blocks) | {"rows": (held + count) % size}
    return state, jax.tree.map(
        lambda part: jax.lax.dynamic_slice_in_dim(part.reshape(-1, *part.shape[2:]), held, length),
        (slow, local, in_phase),
    )
