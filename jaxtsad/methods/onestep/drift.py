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


def _weight(rate: float, rows: jax.Array) -> jax.Array:
    """Of each of so many rows, so that together they pull as far as they would one by one."""
    return -jnp.expm1(rows * np.log1p(-min(rate, 1 - 1e-7))) / jnp.maximum(rows, 1)


def _standardised(
    calibration: Params, state: Params, errors: jax.Array, seen: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """(..., 3, channels) errors, slowly and locally standardised in the `seen` cells; and the local scale."""
    cells = seen[..., None, :]
    local_scale = jnp.sqrt(jnp.maximum(state["local_variance"], calibration["core"] ** 2))
    slow = cells * (errors - state["centre"]) * (1 / state["scale"])
    return slow, cells * (errors - state["local_centre"]) * (1 / local_scale), local_scale


def _learn(config: Config, calibration: Params, state: Params, errors: jax.Array, seen: jax.Array) -> Params:
    """The centres and scales after a block."""
    rate, scale = 1 / config.score.drift_rows, state["scale"]
    slow, local, local_scale = _standardised(calibration, state, errors, seen)
    pull = local.clip(-_LOCAL_CLIP, _LOCAL_CLIP) * local_scale
    loud = (jnp.abs(slow) > jnp.where(calibration["constant"], DRIFT_CLIP, _LOUD)).astype(jnp.float32)
    count, louds = seen.sum(0), loud.sum(0)
    slow_weight, local_weight = _weight(rate, count), _weight(1 / LOCAL_ROWS, count)
    grown = scale * (1 + _GROWTH) ** louds * (1 - rate) ** (count - louds)
    spread = (pull**2).sum(0) - count * state["local_variance"]
    return {
        "centre": state["centre"] + slow_weight * scale * slow.clip(-DRIFT_CLIP, DRIFT_CLIP).sum(0),
        "scale": jnp.maximum(grown, calibration["deviation"]),
        "local_centre": state["local_centre"] + local_weight * pull.sum(0),
        "local_variance": state["local_variance"] + local_weight * spread,
    }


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
    # Only the small states are made in turn. All rows are then standardised at once.
    before = jax.lax.scan(
        lambda now, block: (_learn(config, calibration, now, **block), now),
        {name: state[name] for name in _LEARNED},
        blocks,
    )[1]
    by_row = jax.tree.map(lambda part: part[:, None], before)
    slow, local, _ = _standardised(calibration, by_row, **blocks)
    before["in_phase"], in_phase = _in_phase(config, state["in_phase"], slow, by_row["scale"], blocks["seen"])
    state |= jax.tree.map(lambda part: part[whole], before)
    if unfinished:
        state["unfinished"] = jax.tree.map(lambda part: part[whole], blocks) | {"rows": (held + count) % size}
    return state, jax.tree.map(
        lambda part: jax.lax.dynamic_slice_in_dim(part.reshape(-1, *part.shape[2:]), held, length),
        (slow, local, in_phase),
    )
