"""Where the unsmoothed evidence begins, among the rows that smoothing has flagged around it."""

import numpy as np

LOUD = 8  # Times the quiet level. Noise does not take a channel's score so high.
_FAINT, _CLEAR = 1.0, 4.0  # Summed excess: less is no evidence, and noise seldom reaches more.


def standing_out(quiet: float, loudest: float) -> float:
    """The channel score from which a row carries a fault: above quiet rows, and above its own echo."""
    return max(quiet, float(np.sqrt(quiet * loudest)) / 2)


def quiet_rows(cells: np.ndarray, quiet: float) -> int:
    """How many of an episode's outermost (rows, channels) scores come before its evidence.

    Excess is summed from row to row, and the sum starts again whenever it falls to zero. So one loud row
    counts, and so do many mild ones, and a lone mild one does not. With no clear evidence, none is cut.
    """
    if not len(cells):
        return 0
    highest = cells.max(1).astype(np.float64).clip(0)
    level = standing_out(quiet, highest.max())
    sums = np.append(0, (np.sqrt(highest / level) - 1).cumsum())
    gained = sums - np.minimum.accumulate(sums)
    loud = np.append(False, highest > max(level, LOUD * quiet))
    if gained.max() < _FAINT and not loud.any():
        return 0
    reached = np.argmax(loud | (gained >= np.clip(gained.max() / 2, _FAINT, _CLEAR)))
    return int(np.flatnonzero(gained[:reached] == 0)[-1])
