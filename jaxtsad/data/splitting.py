"""Setting training rows aside for early stopping and calibration."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.errors import InputError, logger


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
    return InputError(
        f"{purpose} needs at least {needed} consecutive rows with a window of {window}, and got "
        f"{longest}: give more rows, or set a smaller `window`"
    )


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
