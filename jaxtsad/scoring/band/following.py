"""Following a channel's level from block to block, and accepting a lasting change as the new normal.

Ordinary wandering is followed, as far as the training rows wandered. A gross departure is not, so the
expected value stays put during a fault. Trouble that lasts and has stopped growing is *accepted*: the band
moves and widens to hold it, until the channel returns to where it was.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.scoring.band.tails import Tails

BLOCK_ROWS = 16
FRESH_ROWS = 2 * BLOCK_ROWS  # After the start or a gap, a whole block has been seen by then.
_GAINS = np.array([0, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 1], np.float32)
_CHANCE_GAIN = 0.1  # Of the error. Following that gains less is taken for noise.
_GROSS = 1.5  # Times the bound.
_QUIET_BLOCKS = 3  # Trouble is over after so many quiet blocks, or after as many as it lasted.
_LONG_QUIET = 1e4
_NARROWING = 0.997  # Of a widened band, in each block.
_FIRST_BLOCKS = 8


class Blocks(NamedTuple):
    """What following needs of each block of errors. Each field is (blocks, channels).

    Attributes:
        middle: an average that a few wild cells do not move.
        above, below: how far the extremes lie from it, in units of their spread.
        spread: the mean spread.
        seen: whether any cell was observed.
        age: (blocks, 1) the rows from the series' start, or from the latest absent rows, to the block's end.
    """

    middle: Any
    above: Any
    below: Any
    spread: Any
    seen: Any
    age: Any


def middles(errors: Any) -> Any:
    """For each block of rows: the median of the medians of its fours, which takes no sorting."""
    xp = errors.__array_namespace__()
    for _ in range(2):
        a, b, c, d = (errors.reshape(-1, 4, errors.shape[1])[:, place] for place in range(4))
        errors = xp.maximum(xp.minimum(a, b), xp.minimum(c, d)) + xp.minimum(
            xp.maximum(a, b), xp.maximum(c, d)
        )
    return errors / 4


def summarise(errors: Any, spread: Any, observed: Any, age: Any) -> Blocks:
    """Of (rows, channels) arrays that hold whole blocks."""
    middle, shape = middles(errors), (-1, BLOCK_ROWS, errors.shape[1])
    spread, observed = spread.reshape(shape), observed.reshape(shape)
    apart = (errors.reshape(shape) - middle[:, None]) / spread * observed
    return Blocks(
        middle,
        apart.max(1),
        -apart.min(1),
        spread.mean(1),
        observed.any(1),
        age[BLOCK_ROWS - 1 :: BLOCK_ROWS],
    )


class Following(NamedTuple):
    """Each field has an entry for each channel.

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

    def start(self) -> dict[str, Any]:
        """The first state. The band's centre is `level + shift`, and its spread is multiplied by `width`."""
        counters = "shift", "level", "accepted", "quiet", "trend", "age", "rise", "size", "steady", "sum"
        state = dict.fromkeys((*counters, "top", "bottom"), 0 * self.gain)
        return state | {"width": 1 + self.swing}  # Any phase, until a few blocks have shown it.

    def advance(self, tails: Tails, state: dict[str, Any], block: Blocks) -> dict[str, Any]:
        """The state after one block."""
        xp = block.middle.__array_namespace__()
        error, width = block.middle - state["level"] - state["shift"], state["width"]
        gap = error / block.spread
        shifted, extent = _standing(tails, gap, block)
        troubled = (shifted > width) | (extent > _GROSS * width)
        quiet = xp.where(troubled, 0, state["quiet"] + 1)
        inner, outer = (xp.where(gap > 0, *pair) * width for pair in tails)
        gain = xp.where(block.age < FRESH_ROWS, self.gain > 0, self.gain * (abs(gap) < _GROSS * outer))
        step = gap.clip(-outer, outer) * block.spread
        level = (state["level"] + gain * step).clip(-self.reach, self.reach)

        # Trouble is steady once it has held its size for twice as long as it took to get there.
        trend = state["trend"] + (gap / inner - state["trend"]) / 8
        size = abs(block.middle - state["shift"]) / block.spread / inner
        gradual = (abs(trend) > 0.25) & (abs(gap) / inner < 2 * abs(state["trend"]) + 2.5)
        age = xp.where(gradual, state["age"] + 1, 0)
        over = quiet >= xp.maximum(_QUIET_BLOCKS, state["steady"])
        anew = over | (size > 1.15 * state["size"] + 0.5)
        steady = xp.where(anew, 0, state["steady"]) + troubled
        rise = xp.where(anew, age, state["rise"])
        total = xp.where(anew, 0, state["sum"]) + troubled * block.middle
        top, bottom = block.middle + block.above * block.spread, block.middle - block.below * block.spread
        top = xp.where(anew, top, xp.maximum(top, state["top"]))
        bottom = xp.where(anew, bottom, xp.minimum(bottom, state["bottom"]))
        accepted = troubled & (steady >= xp.maximum(self.patience, 2 * rise))
        centre = total / xp.maximum(steady, 1)
        needed = (
            xp.maximum((top - centre) / tails.inner[0], (centre - bottom) / tails.inner[1]) / block.spread
        )

        early = block.age < _FIRST_BLOCKS * BLOCK_ROWS
        slipped = (extent <= self.swing) & (early | (troubled & (steady > _QUIET_BLOCKS)))
        held = xp.where(
            slipped,
            1.2 * extent,
            xp.where(
                width > 1,
                xp.minimum(xp.maximum(extent, 1.6 * shifted), 1.05 * width),
                1,
            ),
        )
        width = xp.maximum(xp.maximum(held, width * xp.where(early, 0.5, _NARROWING)), 1)
        shifted, extent = _standing(tails, (block.middle - level) / block.spread, block)
        home = (state["shift"] != 0) & (xp.maximum(2 * shifted, extent) < 1) & troubled
        drifted = state["shift"] + (state["shift"] * error < 0) * ~troubled * error / 64
        after = {
            "level": level,
            "shift": xp.where(accepted, centre - level, xp.where(home, 0, drifted)),
            "width": xp.where(
                accepted, xp.maximum(1.1 * needed, 1), xp.where(home & (self.swing == 0), 1, width)
            ),
            "accepted": (accepted | (slipped & troubled)).astype(np.float32),
            "quiet": xp.where(accepted | home, _LONG_QUIET, xp.minimum(quiet, _LONG_QUIET)),
            "trend": xp.where(accepted, 0, trend),
            "age": age,
            "rise": rise,
            "size": xp.where(accepted | over, 0, xp.where(anew, size, state["size"])),
            "steady": xp.where(accepted | home, 0, steady),
            "sum": xp.where(accepted | home, 0, total),
            "top": top,
            "bottom": bottom,
        }
        return {name: xp.where(block.seen, after[name], state[name]) for name in state}


def _standing(tails: Tails, gap: Any, block: Blocks) -> tuple[Any, Any]:
    """A block's middle as a share of the notable error, and its furthest cell as a share of the bound."""
    xp = gap.__array_namespace__()
    shifted = xp.maximum(gap / tails.inner[0], -gap / tails.inner[1])
    return shifted, xp.maximum((block.above + gap) / tails.outer[0], (block.below - gap) / tails.outer[1])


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
