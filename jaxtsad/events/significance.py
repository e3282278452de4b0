"""Which flagged rows make an event: severe ones, many mild ones, or those that other channels confirm.

Every bar rises with the bursts that the training rows had, and with `events.margin`.
"""

import numpy as np

from jaxtsad.events.rules import EventRules
from jaxtsad.events.trimming import LOUD

_SEVERE, _LASTING = 1.6, 3.2  # In units of `_step`.
_CONFIRMED, _CONFIRMED_PER_BURST = 0.4, 0.28
_UNHEARD_OF = 3.0  # Times the rare channel score, on top of it.
_BURSTY = 1.4  # With smaller bursts, the bar for one row is low enough as it is.
_CONFIRMING_CHANNELS = 10  # The mean of fewer is too noisy to confirm anything.


def _step(rules: EventRules, channels: int) -> float:
    """A usual step above the threshold. Bursts raise it only so far as other channels could confirm."""
    usual = rules.background
    return rules.margin * usual.spread * float(np.clip(usual.burst, 1, np.sqrt(channels + 1))) ** 2


def convincing(severities: np.ndarray, cells: np.ndarray, rules: EventRules) -> np.ndarray:
    """Whether each flagged row is enough, from its severity and its (rows, channels) scores."""
    usual, channels = rules.background, cells.shape[1]
    enough = severities >= 1 + _SEVERE * _step(rules, channels)
    if usual.burst < _BURSTY:  # Among many channels, one wild cell barely moves the row's score.
        enough |= cells.max(1) > (1 + rules.margin * _UNHEARD_OF) * usual.rare
    elif channels >= _CONFIRMING_CHANNELS:
        others = (cells.sum(1, np.float64) - cells.max(1)).clip(0) / (channels - 1)
        bar = 1 + rules.margin * max(_CONFIRMED, _CONFIRMED_PER_BURST * usual.burst)
        enough |= severities * others > bar**2 * max(usual.others, usual.quiet / LOUD)
    return enough


def weights(severities: np.ndarray, cells: np.ndarray, rules: EventRules) -> np.ndarray:
    """What each flagged row adds to its episode, which is an event once they reach 1 together.

    A row adds nothing unless a channel shows something there: smoothing flags its neighbours too.
    """
    lasting = _LASTING * _step(rules, cells.shape[1]) or np.inf
    return np.log(severities) * (cells.max(1) > rules.background.quiet / 2) / lasting
