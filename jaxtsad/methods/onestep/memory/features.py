"""What the memory compares of a window: eight numbers for each channel, in each of three views.

A window is eight blocks, and long blocks are merged from short ones, so the cost of a row does not grow with
the window. Time is the first axis, and windows the last. All of it runs in NumPy or in JAX.
"""

import functools
from typing import Any, NamedTuple

from jaxtsad.methods.record import Params

DEPTH = 8
VIEW_WEIGHTS = (0.2, 0.5, 0.3)  # Statistics, shape and roughness.

_STRIDES = (8, 32)  # A shorter stride costs too much, and a longer one wastes the look-ahead.
_FLAT = 0.05  # Deviations: a window that varies less than this has next to no shape.
_SMOOTH = 0.01  # Deviations a row: smaller steps are next to no roughness.
_GAP_COST = 16  # A window counts for nothing once one cell in so many is filled.
_TINY = 1e-12  # A root's slope at zero is infinite.


class Blocks(NamedTuple):
    """Summaries of consecutive blocks of rows. A row's step is its distance from the row before."""

    mean: Any
    variance: Any
    high: Any
    low: Any
    mean_step: Any
    mean_square_step: Any
    longest_step: Any
    filled: Any


def stride_of(length: int) -> int:
    """The rows from one window to the next: a whole number of blocks."""
    return max(min(length // 4, _STRIDES[1]), _STRIDES[0], length // DEPTH)


def single_rows(values: Any, earlier: Any, observed: Any) -> Blocks:
    """`earlier` holds the value before each."""
    steps, filled = abs(values - earlier), (~observed).astype(values.dtype)
    return Blocks(values, 0 * values, values, values, steps, steps**2, steps, filled)


def _mean(parts: Any) -> Any:
    return sum(parts[1:], parts[0]) / len(parts)  # Fuses, as a reduction would not.


def merged(runs: Blocks) -> Blocks:
    """One block from several, which each field lists."""
    xp, mean = runs.mean[0].__array_namespace__(), _mean(runs.mean)
    return Blocks(
        mean,
        _mean([variance + (own - mean) ** 2 for own, variance in zip(runs.mean, runs.variance, strict=True)]),
        functools.reduce(xp.maximum, runs.high),
        functools.reduce(xp.minimum, runs.low),
        _mean(runs.mean_step),
        _mean(runs.mean_square_step),
        functools.reduce(xp.maximum, runs.longest_step),
        _mean(runs.filled),
    )


def coarser(blocks: Blocks, factor: int) -> Blocks:
    """Blocks that are `factor`, a power of two, times as long."""
    while factor > 1:
        size = min(factor, 4)
        runs = ([field[first::size] for first in range(size)] for field in blocks)
        blocks, factor = merged(Blocks(*runs)), factor // size
    return blocks


def describe(window: Blocks, means: Any, mean_steps: Any) -> tuple[Any, Any, Any, Any]:
    """The three (DEPTH, ..., windows) views, and how much each window counts.

    Args:
        window: each window as one block.
        means, mean_steps: of its `DEPTH` blocks.
    """
    xp, course = means.__array_namespace__(), means - window.mean
    statistics = [
        window.mean,
        xp.sqrt(window.variance + _TINY),
        window.high,
        window.low,
        window.mean_step,
        xp.sqrt(window.mean_square_step + _TINY),
        window.longest_step,
        _mean(list(means[DEPTH // 2 :])) - window.mean,
    ]
    shape = course / (xp.sqrt(_mean(list(course**2)) + _TINY) + _FLAT)
    roughness = mean_steps / (window.mean_step + _SMOOTH)
    return xp.stack(statistics), shape, roughness, (1 - _GAP_COST * window.filled).clip(0)


def place_axis(name: str) -> int:
    """Where an array of the bank has its lengths, and then its channels."""
    return 2 if name == "whitening" else 1


def as_keys(bank: Params, statistics: Any, *others: Any) -> Any:
    """The views as (views, ..., windows, DEPTH), with the statistics whitened."""
    xp, centred = statistics.__array_namespace__(), statistics - bank["centre"][..., None]
    whitened = sum(row[..., None] * one for row, one in zip(bank["whitening"], centred, strict=True))
    return xp.moveaxis(xp.stack([whitened, *others]), 1, -1)
