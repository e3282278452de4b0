"""Stages joined into one `(init, step)` pair."""

from collections.abc import Mapping
from typing import Any

import jax

from jaxtsad.scoring.chunks import Chunk, State

# The band is a branch of its own: it follows the filling, and no stage follows it.
ORDER = ("preprocessing", "filling", "band", "windows", "readout", "smoothing", "threshold")

Stages = Mapping[str, Any]  # Some of `ORDER`, by name.


def in_order(stages: Stages) -> list[str]:
    """First to last. JAX sorts a dict by its keys, so it cannot keep the order itself."""
    return sorted(stages, key=ORDER.index)


def wait(stages: Stages) -> int:
    """The most rows that they hold back at any time."""
    return sum(stage.wait for stage in stages.values())


def for_platform(stages: Stages) -> Stages:
    """The stages, sized for the platform that is being traced for."""
    return {**stages, "windows": stages["windows"].for_platform()}


def init(stages: Stages) -> State:
    return {name: stage.init() for name, stage in stages.items()}


def step(stages: Stages, state: State, chunk: Chunk) -> tuple[State, Chunk]:
    """Passes a chunk through the stages. Other stages' states are kept as they are."""
    state = dict(state)
    for name in in_order(stages):
        with jax.named_scope(name):
            state[name], chunk = stages[name].step(state[name], chunk)
    return state, chunk
