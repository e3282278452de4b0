"""Following each error's centre and scale as they drift, slowly and locally, a block of rows at a time.

A block's rows are standardised by the state before it, and move the state when the block is complete. Every
pull is bounded, so a wild value moves the state no more than a mild outlier does.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.dense import exact_product
from jaxtsad.methods.onestep.blocks import in_blocks
from jaxtsad.methods.record import Config, Params, Shards, optional_kernels
from jaxtsad_kernels import block_recurrence
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

DENOISER, SEASONAL, PLAIN = range(3)  # The errors that are followed.
DRIFT_CLIP = 3.0  # Deviations: the most that one row can pull the slow centre.
LOCAL_ROWS = 100
SETTLED = 1e-5  # Shards whose states agree so closely give the same scores, within rounding.
_LOCAL_CLIP = 2.0
_LOUD = 100.0  # Deviations, beyond which a channel's scale grows. For a constant channel it is DRIFT_CLIP.
_GROWTH = 0.01
_LEARNED = ("centre", "scale", "local_centre", "local_variance")


class Standardised(NamedTuple):
    """Errors in deviations, in blocks of rows. A cell that was not observed is zero.

    Attributes:
        slow, local: for each of the three errors, (blocks, rows, channels).
        in_phase: (blocks, rows) whether the seasonal profile has lately predicted better than the mean.
        held: how many rows of the first block came before the chunk.
    """

    slow: list[jax.Array]
    local: list[jax.Array]
    in_phase: jax.Array
    held: jax.Array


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
    half = jnp.tanh(rows * (-_log_kept(rate) / 2))  # A kernel has no expm1.
    return 2 * half / ((1 + half) * jnp.maximum(rows, 1))


def _local_scale(variance: jax.Array, core: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.maximum(variance, core**2))


def _from(centre: jax.Array, errors: jax.Array) -> jax.Array:
    return jnp.where(errors == errors, errors - centre, 0)


@dataclasses.dataclass(frozen=True)
class _Learning:
    """The step of `block_recurrence`: the centres and scales after a block, whose missing cells are NaN."""

    rate: float

    def __call__(
        self, constants: Sequence[jax.Array], state: Sequence[jax.Array], sum_rows: Callable[..., Any]
    ) -> list[jax.Array]:
        (core, least_scale, loud), (centre, scale, local_centre, variance) = constants, state
        reach, loud, local_reach = (
            DRIFT_CLIP * scale,
            loud * scale,
            _LOCAL_CLIP * _local_scale(variance, core),
        )

        def terms(errors: jax.Array) -> list[jax.Array]:
            slow, pull = _from(centre, errors), _from(local_centre, errors).clip(-local_reach, local_reach)
            marks = errors == errors, jnp.abs(slow) > loud
            return [*(mark.astype(slow.dtype) for mark in marks), slow.clip(-reach, reach), pull, pull**2]

        count, louds, slows, pulls, squares = sum_rows(terms)
        growth = louds * math.log1p(_GROWTH) + (count - louds) * _log_kept(self.rate)
        local_weight = _weight(1 / LOCAL_ROWS, count)
        return [
            centre + _weight(self.rate, count) * slows,
            jnp.maximum(scale * jnp.exp(growth), least_scale),
            local_centre + local_weight * pulls,
            variance + local_weight * (squares - count * variance),
        ]


def _as_history(unfinished: Params | None, columns: int) -> Params:
    if not unfinished:
        return {"rows": jnp.zeros((1, columns)), "count": jnp.int32(0)}
    errors = jnp.where(unfinished["seen"][:, None] > 0, unfinished["errors"], jnp.nan).reshape(-1, columns)
    return {"rows": jnp.roll(errors, -unfinished["rows"], 0), "count": unfinished["rows"]}


def _as_unfinished(history: Params) -> Params:
    size = len(history["rows"])
    errors = jnp.roll(history["rows"], rows := history["count"] % size, 0).reshape(size, 3, -1)
    seen = (errors == errors) & (jnp.arange(size) < rows)[:, None, None]
    return {"errors": jnp.where(seen, errors, 0), "seen": seen[:, 0].astype(jnp.float32), "rows": rows}


def _faded(earlier: Params, later: Params) -> Params:
    """Joins two stretches of a fading sum: the logarithm of what each keeps, and what it adds."""
    total = earlier["total"] * jnp.exp(later["kept"]) + later["total"]
    return {"kept": earlier["kept"] + later["kept"], "total": total}


def _fading_sums(stretches: Params) -> Params:
    """`_faded` of all the stretches before each."""
    if on_cpu():
        start = jax.tree.map(lambda part: 0 * part[0], stretches)
        return jax.lax.scan(lambda now, stretch: (_faded(now, stretch), now), start, stretches)[1]
    sums = jax.lax.associative_scan(_faded, stretches)
    return jax.tree.map(lambda part: jnp.pad(part[:-1], (1, 0)), sums)


def _log_where(seen: jax.Array, values: jax.Array) -> jax.Array:
    return jnp.where(seen, jnp.log(values), 0)


def _in_phase(
    rate: float, state: jax.Array, odds: jax.Array, seen: jax.Array, whole: jax.Array, shards: Shards
) -> tuple[jax.Array, jax.Array]:
    """A fading sum of the evidence that the rows follow the profile: its next state, and each row's value.

    Args:
        odds, seen: (blocks, rows, channels) how much likelier the profile makes each cell than the mean does.
        whole: how many blocks are complete.
    """
    evidence, observed = sum_channels(unfused(_log_where, seen, odds)), sum_channels(seen.astype(odds.dtype))
    so_far = np.triu(np.ones((seen.shape[1],) * 2, np.float32))
    by_row = {
        "kept": exact_product(jnp.minimum(observed, 1), so_far) * _log_kept(rate),
        "total": exact_product((evidence / seen.shape[-1]).clip(-1, 1), so_far),
    }
    by_block = _fading_sums(jax.tree.map(lambda part: part[:, -1], by_row))
    summary = jax.tree.map(lambda part: part[whole], by_block)
    before, after = shards.accumulate(_faded, {"kept": 0 * state, "total": state}, summary)
    by_block = jax.tree.map(lambda part: part[:, None], _faded(before, by_block))
    return after["total"], _faded(by_block, by_row)["total"]


def sum_channels(cells: jax.Array) -> jax.Array:
    """The sum along the last axis. A CPU's own reduction of a short axis is slower than a product."""
    if on_cpu() and cells.shape[-1] > 1:
        return exact_product(cells, jnp.ones(cells.shape[-1]))
    return cells.sum(-1)


def standardise(
    config: Config, calibration: Params, state: Params, errors: jax.Array, count: jax.Array, shards: Shards
) -> tuple[Params, Standardised]:
    """The next state, and the errors in deviations.

    An unfinished block's rows are kept in the state, and go through again with the next chunk.

    Args:
        errors: (rows, 3 * channels), NaN where a cell was not observed, and in the rows from `count` on.
    """
    size, rate, columns = config.score.block_rows, 1 / config.score.drift_rows, errors.shape[1]
    errors, earlier, history = shards.look_back(_as_history(state.get("unfinished"), columns), errors)
    held = earlier % size
    blocks, whole = in_blocks(errors, size, held, size, np.nan), (held + count) // size
    loud = jnp.tile(jnp.where(calibration["constant"], DRIFT_CLIP, _LOUD), 3)
    constants = jnp.stack([calibration["core"].ravel(), calibration["deviation"].ravel(), loud])

    def learn(start: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        blocks, constants, whole = inputs
        before = block_recurrence(
            _Learning(rate), blocks, start, constants, implementation=optional_kernels(config)
        )
        return before[whole], before

    start = jnp.stack([state[name].ravel() for name in _LEARNED])
    after, before = shards.relay(learn, start, (blocks, constants, whole), tolerance=SETTLED)
    state = state | dict(zip(_LEARNED, after.reshape(4, 3, -1), strict=True))
    if "unfinished" in state:
        state["unfinished"] = _as_unfinished(history)

    views, states = jnp.split(blocks, 3, -1), jnp.split(before[:, :, None], 3, -1)
    slow, local, rarity = [], [], []
    for view, own, core in zip(views, states, calibration["core"], strict=True):
        centre, scale, local_centre, variance = jnp.unstack(own, axis=1)
        slow.append(_from(centre, view) * (1 / scale))
        local.append(_from(local_centre, view) * (1 / _local_scale(variance, core)))
        rarity.append((1 + slow[-1] ** 2) * scale)  # The inverse of a Cauchy density.
    seen, odds = ~jnp.isnan(views[0]), rarity[PLAIN] / rarity[SEASONAL]
    state["in_phase"], evidence = _in_phase(rate, state["in_phase"], odds, seen, whole, shards)
    return state, Standardised(slow, local, evidence >= 0, held)
