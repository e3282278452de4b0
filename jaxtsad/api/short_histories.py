"""Shortening the window to what a short training input allows."""

import contextlib
from collections.abc import Sequence

from ml_collections import ConfigDict

from jaxtsad.data.series import Series
from jaxtsad.data.splitting import LEAST_ROWS, can_split, kept_stretches, left_out
from jaxtsad.errors import InputError, logger
from jaxtsad.methods.configs import with_overrides
from jaxtsad.methods.record import Method

_WINDOWS = 4  # A shortened window goes so often into the rows, or a model would learn their noise.


def with_window_that_fits(
    method: Method, config: ConfigDict, members: Sequence[Sequence[Series]], holds_out: bool = True
) -> ConfigDict:
    """`config`, with a shorter window and stride if any member's training segments are too short for its own.

    Args:
        holds_out: whether the validation rows must come from those segments too.
    """
    short = []
    for segments in members:
        lengths = [
            rows.stop - rows.start
            for segment in segments
            for rows in kept_stretches(left_out(segment, config.data.exclude_labelled))
        ]
        longest = max(lengths, default=0)
        if not (can_split(lengths, config.window) if holds_out else longest >= config.window):
            short.append((longest, segments[0].source))
    rows, source = min(short, default=(0, ""))
    if rows < LEAST_ROWS:  # None is short, or splitting will refuse one.
        return config
    usual = rows // _WINDOWS
    for window in [*range(usual, 1, -1), *range(usual + 1, rows // 2 + 1)]:
        with contextlib.suppress(InputError):  # A method may have its own demands on the window.
            shorter = with_overrides(config, _in_proportion(config, window), method)
            logger.warning(
                "%s: %d consecutive rows are a short history, so the window is %d rows in place of %d, and "
                "longer patterns are left out: fit again once there are %d rows",
                *(source, rows, window, config.window, 2 * config.window),
            )
            return shorter
    return config


def _in_proportion(config: ConfigDict, window: int) -> dict[str, int]:
    return {
        "window": window,
        "score.stride": max(config.score.stride * window // config.window, 1),
        "score.margin": config.score.margin * window // config.window,
        "train.window_stride": max(config.train.window_stride * window // config.window, 1),
    }
