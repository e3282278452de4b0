"""What makes an event, as plain data."""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.sensors import Sensors


class EventRules(NamedTuple):
    """The `events.*` settings, beside what they need of the training rows. The defaults give plain runs."""

    join: int = 0
    severity: float = 1.0
    trim: int = 0
    blame: float = 0.0
    stuck: float = 0.0
    missing: float = 0.0
    sensors: Sensors | None = None

    @property
    def settings(self) -> dict[str, float]:
        return {name: value for name, value in self._asdict().items() if name != "sensors"}


PLAIN_RUNS = EventRules()


def event_rules(settings: Any, sensors: Sensors | None, training_scores: np.ndarray) -> EventRules:
    """The rules of a model, from its `config.events`."""
    return EventRules(**settings, sensors=sensors)
