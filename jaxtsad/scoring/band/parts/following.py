"""Following a channel's level from block to block, and accepting a lasting change as the new normal.

Ordinary wandering is followed, as far as the training rows wandered. A gross departure is not, so the
expected value stays put during a fault. Trouble that lasts and has stopped growing is *accepted*: the band
moves and widens to hold it, until the channel returns to where it was.

Each column is on its own, and every step is element-wise, so the whole loop is one kernel.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.scoring.band.parts.blocks import BLOCK_ROWS, Blocks, middles
from jaxtsad.scoring.band.parts.tails import Tails
from jaxtsad_kernels import block_recurrence

FRESH_ROWS = 2 * BLOCK_ROWS  # After the start or a gap, a whole block has been seen by then.
EARLY_ROWS = 8 * BLOCK_ROWS  # And by then, whether a counted cycle has kept its phase.
_GAINS = np.array([0, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 1], np.float32)
_CHANCE_GAIN = 0.1  # Of the error. Following that gains less is taken for noise.
_GROSS = 1.5  # Times the bound.
_QUIET_BLOCKS = 3  # Trouble is over after so many quiet blocks, or after as many as it lasted.
_LONG_QUIET = 1e4
_TREND_BLOCKS, _RETURN_BLOCKS = 8, 64  # Time constants.
_NARROWING = 0.997  # Of a widened band, in each block.


class Following(NamedTuple):
    """What was learned. Each field has an entry for each column.

    Attributes:
        gain: the share of a block's error that moves the level.
        reach: how far the level may move.
        roaming: the level's standard deviation. The band is so much wider until a block has shown the level.
        patience: the blocks that steady trouble must last to be accepted.
        swing: the height of a cycle that is counted in rows, in spreads. New rows may not keep its phase.
    """

    gain: Any
    reach: Any
    roaming: Any
    patience: Any
    swing: Any


class Followed(NamedTuple):
    """The state between two blocks. The first four fields place the band, and the rest describe trouble.

    Attributes:
        level: where ordinary wandering has taken the column.
        shift: what an accepted change adds to it.
        width: multiplies the spread.
        accepted: 1 if the last block made a change the new normal.
        quiet: the blocks since the last troubled one.
        trend: a running mean of the blocks' errors, in notable errors.
        climbing: the blocks for which the error has built up gradually.
        rise, size: `climbing` and the error when the trouble last grew.
        steady: the troubled blocks since then.
        total, top, bottom: the sum of their middles, and the highest and the lowest cell.
    """

    level: Any
    shift: Any
    width: Any
    accepted: Any
    quiet: Any
    trend: Any
    climbing: Any
    rise: Any
    size: Any
    steady: Any
    total: Any
    top: Any
    bottom: Any


def first_state(following: Following) -> Any:
    """The fields of `Followed`, stacked. The band holds any phase of a cycle until it has seen which."""
    state = Followed(*[0 * following.gain] * len(Followed._fields))._replace(width=1 + following.swing)
    return following.gain.__array_namespace__().stack(state)


def follow(
    following: Following, tails: Tails, state: jax.Array, blocks: Blocks, kernels: str | None
) -> jax.Array:
    """The (blocks, fields, columns) stacked state before each block."""
    constants = jnp.concatenate([tails.inner, tails.outer, jnp.stack(following)])
    rows = jnp.stack([*blocks, blocks.age, blocks.age], 1)  # Triton takes a power of two.
    return block_recurrence(_advance, rows, state, constants, summed=False, implementation=kernels)


def _advance(constants: Sequence[Any], fields: Sequence[Any], rows: Sequence[Any]) -> list[Any]:
    """The state after one block."""
    tails, learned = Tails(constants[:2], constants[2:4]), Following(*constants[4:])
    state, block = Followed(*fields), Blocks(*rows[: len(Blocks._fields)])
    error = block.middle - state.level - state.shift
    gap = error / block.spread
    offset, extent = _standing(tails, gap, block)
    troubled = (offset > state.width) | (extent > _GROSS * state.width)
    notable, bound = (jnp.where(gap > 0, *sides) * state.width for sides in tails)

    gain = jnp.where(
        block.age < FRESH_ROWS, jnp.sign(learned.gain), learned.gain * (abs(gap) < _GROSS * bound)
    )
    level = state.level + gain * (gap.clip(-bound, bound) * block.spread)
    after = _with_trouble(state, block, troubled, gap, notable)._replace(
        level=level.clip(-learned.reach, learned.reach),
        # An accepted change may fade, and the band goes back with it.
        shift=state.shift + jnp.where((state.shift * error < 0) & ~troubled, error / _RETURN_BLOCKS, 0),
    )

    # Errors no larger than a counted cycle may only mean that it is out of phase.
    early = block.age < EARLY_ROWS
    slipped = (extent <= learned.swing) & (early | (troubled & (after.steady > _QUIET_BLOCKS)))
    needed = jnp.where(state.width > 1, jnp.minimum(jnp.maximum(extent, 1.6 * offset), 1.05 * state.width), 1)
    narrowed = state.width * jnp.where(early, 0.5, _NARROWING)
    width = jnp.maximum(jnp.maximum(jnp.where(slipped, 1.2 * extent, needed), narrowed), 1)
    after = after._replace(width=width, accepted=jnp.where(slipped & troubled, 1.0, 0.0))

    # Trouble is steady once it has held its size for twice as long as it took to get there.
    accepted = troubled & (after.steady >= jnp.maximum(learned.patience, 2 * after.rise))
    offset, extent = _standing(tails, (block.middle - after.level) / block.spread, block)
    returned = troubled & (state.shift != 0) & (jnp.maximum(2 * offset, extent) < 1)
    as_before = _calm(after)._replace(shift=0, width=jnp.where(learned.swing == 0, 1, width))
    after = _where(accepted, _accepting(after, tails, block), _where(returned, as_before, after))
    return list(_where(block.seen > 0, after, state))


def _where(condition: Any, chosen: Followed, other: Followed) -> Followed:
    return Followed(
        *(a if a is b else jnp.where(condition, a, b) for a, b in zip(chosen, other, strict=True))
    )


def _standing(tails: Tails, gap: Any, block: Blocks) -> tuple[Any, Any]:
    """A block's middle as a share of the notable error, and its furthest cell as a share of the bound."""
    offset = jnp.maximum(gap / tails.inner[0], -gap / tails.inner[1])
    return offset, jnp.maximum((block.above + gap) / tails.outer[0], (block.below - gap) / tails.outer[1])


def _with_trouble(state: Followed, block: Blocks, troubled: Any, gap: Any, notable: Any) -> Followed:
    """Brings the fields that describe trouble up to date. They start anew when it grows or is over."""
    quiet = jnp.where(troubled, 0, state.quiet + 1)
    trend = state.trend + (gap / notable - state.trend) / _TREND_BLOCKS
    gradual = (abs(trend) > 0.25) & (abs(gap) / notable < 2 * abs(state.trend) + 2.5)
    climbing = jnp.where(gradual, state.climbing + 1, 0)
    size = abs(block.middle - state.shift) / block.spread / notable
    over = quiet >= jnp.maximum(_QUIET_BLOCKS, state.steady)
    anew = over | (size > 1.15 * state.size + 0.5)
    top, bottom = block.middle + block.above * block.spread, block.middle - block.below * block.spread
    return state._replace(
        quiet=jnp.minimum(quiet, _LONG_QUIET),
        trend=trend,
        climbing=climbing,
        rise=jnp.where(anew, climbing, state.rise),
        size=jnp.where(over, 0, jnp.where(anew, size, state.size)),
        steady=jnp.where(anew, 0, state.steady) + jnp.where(troubled, 1.0, 0.0),
        total=jnp.where(anew, 0, state.total) + jnp.where(troubled, block.middle, 0),
        top=jnp.where(anew, top, jnp.maximum(top, state.top)),
        bottom=jnp.where(anew, bottom, jnp.minimum(bottom, state.bottom)),
    )


def _accepting(state: Followed, tails: Tails, block: Blocks) -> Followed:
    """The band moved to the middle of the trouble, and wide enough that none of its cells is notable."""
    centre = state.total / jnp.maximum(state.steady, 1)
    reach = jnp.maximum((state.top - centre) / tails.inner[0], (centre - state.bottom) / tails.inner[1])
    width = jnp.maximum(1.1 * (reach / block.spread), 1)
    return _calm(state)._replace(shift=centre - state.level, width=width, accepted=1, trend=0, size=0)


def _calm(state: Followed) -> Followed:
    return state._replace(quiet=_LONG_QUIET, steady=0, total=0)


def fit_levels(errors: np.ndarray, grows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's `gain` and `reach`, and the (rows, channels) levels that follow these errors."""
    rows, channels = errors.shape
    blocks = middles(np.pad(errors, [(0, -rows % BLOCK_ROWS), (0, 0)], "symmetric"))
    limit = 5 * np.abs(np.diff(blocks, axis=0, prepend=0)).mean(0)
    levels = np.zeros((len(blocks), len(_GAINS), channels), np.float32)
    levels[0] = blocks[0] * (_GAINS[:, None] > 0)
    for number, block in enumerate(blocks[:-1]):
        step = np.minimum(np.maximum(block - levels[number], -limit), limit)
        levels[number + 1] = levels[number] + _GAINS[:, None] * step
    misses = np.abs(blocks[:, None] - levels).mean(0)
    misses[0] *= 1 - _CHANCE_GAIN - 1 / np.sqrt(len(blocks))
    misses[:3, grows] = np.inf  # No line holds for ever.
    best = misses.argmin(0)
    # Quarters of the rows differ little if a channel keeps returning to its mean, and much if it roams.
    quarters = np.std([part.mean(0) for part in np.array_split(blocks, min(4, len(blocks)))], 0)
    reach = np.where(grows, 1e30, 3 * blocks.std(0) + 8 * quarters)
    chosen = np.repeat(levels[:, best, np.arange(channels)], BLOCK_ROWS, 0)[:rows]
    return _GAINS[best], reach.astype(np.float32), chosen
