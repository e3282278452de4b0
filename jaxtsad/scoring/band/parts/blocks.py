"""Summaries of blocks of 16 rows. The band follows a level from block to block, so its loop is short."""

from typing import Any, NamedTuple

BLOCK_ROWS = 16


class Blocks(NamedTuple):
    """What is kept of each block of errors. Each field is (blocks, columns).

    Attributes:
        middle: an average that a few wild cells do not move.
        above, below: how far the extremes lie from it, in units of their spread.
        spread: the mean spread.
        seen: 1 if any cell was observed, else 0.
        age: the rows from the series' start, or from the latest absent rows, to the block's end.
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
        higher_low = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
        lower_high = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
        errors = higher_low + lower_high  # Twice the median.
    return errors / 4


def summarise(errors: Any, spread: Any, observed: Any, age: Any) -> Blocks:
    """Of (rows, columns) arrays that hold whole blocks. `age` is (rows, 1)."""
    xp, middle, shape = errors.__array_namespace__(), middles(errors), (-1, BLOCK_ROWS, errors.shape[1])
    spread, observed = spread.reshape(shape), observed.reshape(shape)
    apart = (errors.reshape(shape) - middle[:, None]) / spread * observed
    return Blocks(
        middle=middle,
        above=apart.max(1),
        below=-apart.min(1),
        spread=spread.mean(1),
        seen=observed.any(1).astype(middle.dtype),
        age=xp.broadcast_to(age[BLOCK_ROWS - 1 :: BLOCK_ROWS], middle.shape).astype(middle.dtype),
    )
