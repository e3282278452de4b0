"""What makes an event, as plain data."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.sensors import Sensors

_QUIET = 3  # Times the usual highest channel score. Noise stays below it in most rows.
_BURST_ROWS = 1000


class Background(NamedTuple):
    """What the training rows' scores were like. The defaults stand in for a model that did not keep them.

    Attributes:
        quiet: the channel score below which a row shows nothing.
        others: what the mean of a row's channel scores, without the highest, stayed under in 99% of them.
        spread: from their median up to the threshold, in thresholds.
        burst: the usual highest score of a thousand rows, in thresholds. It is near 1 for plain noise.
        rare: what a row's highest channel score stayed under in 99.9% of them.
    """

    quiet: float = 0.0
    others: float = np.inf
    spread: float = 0.5
    burst: float = 1.0
    rare: float = np.inf


class EventRules(NamedTuple):
    """The `events.*` settings, beside what they need of the training rows. The defaults give plain runs."""

    join: int = 0
    margin: float = 0.0
    trim: int = 0
    blame: float = 0.0
    stuck: float = 0.0
    missing: float = 0.0
    sensors: Sensors | None = None
    background: Background = Background()

    @property
    def settings(self) -> dict[str, float]:
        return {
            name: value for name, value in self._asdict().items() if name not in ("sensors", "background")
        }


PLAIN_RUNS = EventRules()


def training_background(scores: np.ndarray, threshold: float, levels: np.ndarray | None) -> Background:
    """From a `Calibration`'s scores and channel levels."""
    background = Background()
    if threshold > 0:
        highest = [block.max() for block in np.array_split(scores, max(len(scores) // _BURST_ROWS, 1))]
        spread = float(np.clip(1 - np.median(scores) / threshold, 0, 1))
        background = background._replace(spread=spread, burst=float(np.median(highest) / threshold))
    if levels is None:
        return background
    return background._replace(
        quiet=_QUIET * float(levels[0]), others=float(levels[1]), rare=float(levels[2])
    )


def event_rules(model: Any) -> EventRules:
    """The rules of a fitted `Model`."""
    calibration, start = model.calibration, model.calibration.threshold_state
    threshold = float(start.get("lowest", start["threshold"]))  # A drifting one may start raised.
    background = training_background(calibration.scores, threshold, calibration.channel_levels)
    return EventRules(**model.config.events, sensors=model.encoder.sensors, background=background)
