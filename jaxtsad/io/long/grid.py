"""Putting the samples of several tags into rows. `docs/data.md` states the rule."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io import limits

HOLD_INTERVALS = 5

_SECOND = 10**9
_ROUND_STEPS = np.outer([_SECOND, 60 * _SECOND], [1, 2, 3, 5, 10, 15, 20, 30]).ravel()
_ROUND_STEPS = np.concatenate([_ROUND_STEPS, 3600 * _SECOND * np.array([1, 2, 3, 4, 6, 8, 12, 24, 168])])


class Grid(NamedTuple):
    """Rows of samples, oldest first.

    Attributes:
        ticks: (rows,) each row's time.
        samples: (tags, rows) which sample fills each cell, or -1.
        step: from row to row; None if the rows are the samples' own moments.
        held: how many cells repeat an earlier sample.
        clashes: (2, count) the samples that gave way to a later one of the same tag and moment, and those.
    """

    ticks: np.ndarray
    samples: np.ndarray
    step: float | None
    held: int
    clashes: np.ndarray


class Samples(NamedTuple):
    """The lines of a long table.

    Attributes:
        ticks: (moments,) distinct times, in order: nanoseconds if they are dates.
        moments, tags: (lines,) positions among `ticks`, and among the `lasting`.
        lasting: (tags,) whether a tag's value stands until the next, as a state does.
    """

    ticks: np.ndarray
    moments: np.ndarray
    tags: np.ndarray
    lasting: np.ndarray


def arrange(source: str, samples: Samples, step: float | None, dated: bool) -> Grid:
    """A row for each moment if the tags share their moments and no `step` is given; else for each step."""
    ticks, moments, tags, lasting = samples
    if step is None and len(ticks) <= 1.5 * np.bincount(tags).max():
        cells = _scatter(source, tags, moments, len(lasting), len(ticks))
        if _share_moments(cells):
            clashes = np.zeros((2, 0), np.intp)
            if np.count_nonzero(cells >= 0) < len(tags):
                lost = np.flatnonzero(cells[tags, moments] != np.arange(len(tags)))
                clashes = np.stack([lost, cells[tags[lost], moments[lost]]])
            return Grid(ticks, cells, None, _hold(cells, ticks, lasting, slower_only=True), clashes)
    order = np.lexsort((moments, tags))
    tags, times = tags[order], ticks[moments[order]]
    gaps = np.where(np.diff(tags) == 0, np.diff(times), -1)
    clashes = np.stack([order[:-1][gaps == 0], order[1:][gaps == 0]])
    step = step or _usual_step(gaps, tags[1:], ticks, dated)
    if ticks.dtype.kind == "f" and abs(far := max(float(ticks[0]), float(ticks[-1]), key=abs)) > 2**52 * step:
        raise InputError(f"{source} has the time {far:g} among steps of {step:g}: correct the line")
    slots = np.concatenate([_slots(own, step) for own in np.split(times, np.flatnonzero(gaps < 0) + 1)])
    rows = _bridged(np.sort(pd.unique(slots)))
    cells = _scatter(source, tags, np.searchsorted(rows, slots), len(lasting), len(rows))
    cells = np.where(cells < 0, -1, order[cells])
    return Grid(rows * step, cells, step, _hold(cells, rows, lasting, slower_only=False), clashes)


def _scatter(source: str, tags: np.ndarray, rows: np.ndarray, width: int, length: int) -> np.ndarray:
    """(width, length) the last sample of each cell."""
    limits.check_cells(source, length, width, len(tags))
    kind = np.int32 if len(tags) < 2**31 else np.int64
    cells = np.full(width * length, -1, kind)
    np.maximum.at(cells, tags.astype(np.int64) * length + rows, np.arange(len(tags), dtype=kind))
    return cells.reshape(width, length)


def _share_moments(cells: np.ndarray) -> bool:
    """Whether most moments of each tag are also those of the tag with the most."""
    filled = cells >= 0
    counts = filled.sum(1)
    return bool((2 * (filled & filled[counts.argmax()]).sum(1) >= counts).all())


def _usual_step(gaps: np.ndarray, tags: np.ndarray, ticks: np.ndarray, dated: bool) -> float:
    """The median of the tags' median intervals, as a round figure."""
    gaps, tags = gaps[gaps > 0], tags[gaps > 0]
    if not len(gaps):
        gaps, tags = np.ptp(ticks, keepdims=True), np.zeros(1)
    medians = [np.median(own) for own in np.split(gaps, np.flatnonzero(np.diff(tags)) + 1)]
    step = float(np.quantile(medians, 0.5, method="lower")) or 1.0
    nearest = int(_ROUND_STEPS[np.argmin(np.abs(_ROUND_STEPS - step))])
    if dated and abs(nearest - step) <= 0.1 * step:
        return nearest
    unit = 1 if not dated else _SECOND * (60 if step >= 600 * _SECOND else 1)
    step = float(f"{step / unit:.2g}") * unit
    return max(1, round(step)) if ticks.dtype.kind == "i" else step


def _slots(times: np.ndarray, step: float) -> np.ndarray:
    """The step that each sample of one tag falls in; or the nearest, if they scatter around the steps."""
    slots, rest = np.divmod(times, step)
    early = rest > step / 2
    offsets = np.where(early, rest - step, rest) / step
    scattered = abs(np.median(offsets)) <= 0.1 and (np.abs(offsets) <= 0.25).mean() >= 0.9
    return slots + early if scattered else slots


def _bridged(slots: np.ndarray) -> np.ndarray:
    """`slots`, and those in the short gaps among them."""
    gaps = np.diff(slots, append=slots[-1] + 1)
    lengths = np.where((gaps > 0) & (gaps <= HOLD_INTERVALS), gaps, 1).astype(np.int64)
    return np.repeat(slots - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def _hold(cells: np.ndarray, ticks: np.ndarray, lasting: np.ndarray, slower_only: bool) -> int:
    """Repeats each tag's samples in the empty cells that follow soon after. Returns how many it fills."""
    held, usual = 0, np.median(np.diff(ticks)) if len(ticks) > 1 else 0
    for tag in np.flatnonzero((cells.min(1) < 0) & (cells.max(1) >= 0)):
        own, lasts, empty = cells[tag], lasting[tag], cells[tag] < 0
        interval = np.median(np.diff(ticks[~empty])) if np.count_nonzero(~empty) > 1 else np.inf
        if slower_only and interval < 1.5 * usual and not lasts:
            continue
        latest = np.maximum.accumulate(np.where(empty, -1, np.arange(len(own))))
        fill = empty & (latest >= 0) & (lasts | (ticks - ticks[latest] < HOLD_INTERVALS * interval))
        own[fill] = own[latest[fill]]
        held += int(fill.sum())
    return held
