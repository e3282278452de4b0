"""The methods that race, and how much work each is timed on."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Plan(NamedTuple):
    """How a method is measured.

    Attributes:
        passes: of a timed chain, which is cut to keep the run short; 0 for no chain.
        windows: the least that a timed call scores, or a probe trains on, for each core.
        train_steps: of a timed call; no more than the preset takes in one.
        microbatches: where the tuned twin's search starts, for scoring and for training.
        released: the settings in which the twin as released departs from the paper. It races our network
            with the same settings.
    """

    channels: int
    passes: int
    windows: int
    train_steps: int
    microbatches: dict[str, int]
    released: Mapping[str, Any] = {}


PLANS = {
    "d3r": Plan(38, 0, 8, 1, {"scoring": 8, "training": 4}),
    "ddmt": Plan(38, 10, 16, 1, {"scoring": 32, "training": 32}),
    "deanomaly": Plan(38, 20, 16, 2, {"scoring": 16, "training": 32}, {"model.memory": False}),
    "imdiffusion": Plan(38, 2, 2, 1, {"scoring": 1, "training": 1}),
    "diffusion": Plan(5, 10, 32, 5, {"scoring": 32, "training": 8}),
    "diffusion_ae": Plan(5, 10, 32, 5, {"scoring": 32, "training": 8}),
}
