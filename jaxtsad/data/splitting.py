"""Leaving training rows out, and setting some aside for early stopping and calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger

LEAST_ROWS = 30  # With fewer, a preset's window is not shortened to fit them.
_LONGEST_BRIDGED = 16


class Split(NamedTuple):
    """Unbroken pieces of the training input, each at least a window long."""

    trained: list[Rows]
    held_out: list[Rows]

    def latest(self, limit: int, window: int) -> "Split":
        """About `limit` rows, from the ends of the pieces; held-out rows come first."""
        held_out = _tails(self.held_out, max(limit, window), window)
        spare = limit - sum(len(piece.values) for piece in held_out)
        return Split(_tails(self.trained, spare, window), held_out)


def _tails(pieces: Sequence[Rows], limit: int, window: int) -> list[Rows]:
    if limit < window or not pieces:
        return []
    pieces = pieces[-(limit // window) :]
    share = limit / sum(len(piece.values) for piece in pieces)
    tails = [slice(-max(window, round(share * len(piece.values))), None) for piece in pieces]
    return [take_rows(piece._replace(targets=None), tail) for piece, tail in zip(pieces, tails, strict=True)]


def left_out(segment: Series, labelled: bool) -> np.ndarray:
    """(rows,) which are not learned from: the excluded ones and, if `labelled`, the labelled anomalies."""
    rows = np.zeros(len(segment), bool) if segment.excluded is None else segment.excluded
    return rows | segment.labels if labelled and segment.labels is not None else rows


def note_left_out(segments: Sequence[Series], labelled: bool) -> list[np.ndarray]:
    """`left_out` of each segment, with a note of each reason."""
    masks, source = [left_out(segment, labelled) for segment in segments], segments[0].source
    excluded = sum(np.count_nonzero(left_out(segment, False)) for segment in segments)
    anomalies, rows = sum(map(np.count_nonzero, masks)) - excluded, sum(map(len, masks))
    if anomalies and rows - excluded - anomalies < min(LEAST_ROWS, anomalies):
        raise InputError(
            f"{source}: {anomalies:,} of {rows:,} rows are labelled as anomalies, which leaves too few to "
            "learn from: correct the labels, or set data.exclude_labelled=false"
        )
    if excluded == rows:
        raise InputError(f"{source}: all {rows:,} rows are excluded, which leaves none to learn from")
    if excluded:
        logger.info("%s: left %s excluded row(s) out of training", source, f"{excluded:,}")
    if anomalies:
        logger.warning(
            "%s: left %s row(s) that are labelled as anomalies out of training "
            "(data.exclude_labelled=false keeps them)",
            *(source, f"{anomalies:,}"),
        )
    return masks


def kept_stretches(excluded: np.ndarray, bridged: int = _LONGEST_BRIDGED) -> list[slice]:
    """The stretches between runs of `excluded` rows.

    A run of up to `bridged` rows stays inside its stretch, as missing cells. Otherwise scattered anomalies
    would leave no stretch as long as a window.
    """
    starts, stops = np.flatnonzero(np.diff(excluded, prepend=False, append=False)).reshape(-1, 2).T
    cuts = (stops - starts > bridged) | (starts == 0) | (stops == len(excluded))
    edges = zip([0, *stops[cuts].tolist()], [*starts[cuts].tolist(), len(excluded)], strict=True)
    return [slice(first, end) for first, end in edges if first < end]


def can_split(lengths: Sequence[int], window: int) -> bool:
    """Whether `hold_out` takes segments of these lengths."""
    return sum(length // window for length in lengths) >= 2


def whole_windows(segments: Sequence[Rows], window: int, needed: int, purpose: str) -> list[Rows]:
    """The segments that hold a window. If there are none, says that `needed` rows are."""
    usable = [segment for segment in segments if len(segment.values) >= window]
    if not usable:
        raise _too_short(segments, window, needed, purpose)
    if len(usable) < len(segments):
        logger.warning("left out %d segment(s) shorter than %d rows", len(segments) - len(usable), window)
    return usable


def _too_short(segments: Sequence[Rows], window: int, needed: int, purpose: str) -> InputError:
    longest = max(len(segment.values) for segment in segments)
    if purpose == "training" and longest < LEAST_ROWS < needed:
        wanted = f"{LEAST_ROWS} consecutive rows, or {needed} for the full window of {window}"
    else:
        wanted = f"{needed} consecutive rows with a window of {window}"
    return InputError(f"{purpose} needs at least {wanted}, and got {longest}: give more rows")


def hold_out(segments: Sequence[Rows], window: int, fraction: float) -> Split:
    """Holds out the end of each segment or, if none is two windows long, the last segments."""
    usable = whole_windows(segments, window, 2 * window, "training")
    split = Split([], [])
    for segment in usable:
        rows = len(segment.values)
        if rows < 2 * window:
            split.trained.append(segment)
            continue
        cut = rows - min(max(window, round(fraction * rows)), rows - window)
        split.trained.append(take_rows(segment, slice(cut)))
        split.held_out.append(take_rows(segment, slice(cut, None)))
    if split.held_out:
        return split
    if len(usable) == 1:
        raise _too_short(segments, window, 2 * window, "training")
    cut = min(max(1, round((1 - fraction) * len(usable))), len(usable) - 1)
    return Split(usable[:cut], usable[cut:])
