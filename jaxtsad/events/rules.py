"""What makes an event, as plain data."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.sensors import Sensors
from jaxtsad.events.band.bars import Bars
from jaxtsad.events.operator_rules.parsing import OperatorRules, parse_rules
from jaxtsad.events.operator_rules.precedents import Precedent

_QUIET = 3  # Times the usual highest channel score. Noise stays below it in most rows.
_BURST_ROWS = 1000
_SETTINGS = ("join", "margin", "trim", "blame", "stuck", "missing", "band")
_LONGEST_JOIN = 2 * 86_400 * 10**9  # Nanoseconds.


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
    """The `events.*` settings, beside what they need of the training rows. The defaults give plain runs.

    Attributes:
        longest_step: the most sampling intervals from one training row to the next.
        most_join: a cap on `join` for events from the band, so that daily rows get events of days.
        interval: nanoseconds from row to row.
        operator: the rules from `with_rules`, if there are any.
        precedents: departures that an update has shown to be harmless.
    """

    join: int = 0
    margin: float = 0.0
    trim: int = 0
    blame: float = 0.0
    stuck: float = 0.0
    missing: float = 0.0
    sensors: Sensors | None = None
    background: Background = Background()
    band: bool = False
    bars: Bars | None = None
    longest_step: int = 1
    most_join: int = 10**9
    interval: int = 1
    operator: OperatorRules | None = None
    precedents: tuple[Precedent, ...] = ()

    @property
    def settings(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _SETTINGS}

    @property
    def uses_band(self) -> bool:
        return bool(self.band and self.margin and self.bars is not None)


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
    rules = EventRules(**model.config.events, sensors=model.encoder.sensors, background=background)
    if calibration.band is None:
        return rules
    return rules._replace(
        interval=model.encoder.clock.interval,
        operator=parse_rules(model.rules, model.encoder.columns),
        precedents=tuple(Precedent(*each) for each in model.lineage.precedents),
        bars=Bars(**calibration.bars),
        longest_step=int(calibration.band.longest_step),
        most_join=max(_LONGEST_JOIN // model.encoder.clock.interval, 2),
    )
