"""The settings of `onestep`. `docs/onestep.md` explains each."""

from ml_collections import ConfigDict

from jaxtsad.config.rules import Rule, at_least, between
from jaxtsad.errors import InputError
from jaxtsad.methods.record import Config

DIFFUSION_STEPS = 1000


def context_rows(config: Config) -> int:
    """The earlier rows from which a row is predicted: the first half of a window."""
    return config.window // 2


def fast(config: ConfigDict) -> None:
    config.window = 64
    config.model.update(width=32, blocks=3, disturbance=1.0)
    config.train.update(steps=0, learning_rate=5e-3, validate_every=50, patience=8)
    config.score.update(
        stride=32,
        batch_size=32,
        smoothing=(1, 3, 9, 27, 81),
        lookahead=128,
        calibration_rows=30_000,
        noise_steps=(1000, 600, 300),
        level_weight=0.75,
        spike_weight=25.0,
        shrinkage=0.8,
        drift_rows=1000,
        block_rows=32,
        memory_lengths=(16, 64, 256),
        memory_windows=512,
        memory_weight=0.85,
        seasonal=True,
        calendar=True,
    )
    config.threshold.update(kind="drifting", source="all", q=0.01, tail="quartile", caution_rows=64)


def paper(config: ConfigDict) -> None:
    """There is no paper: this adds a network, which `fast` leaves untrained and unused."""
    fast(config)
    config.model.width = 128
    config.train.update(steps=4000, learning_rate=2e-3, validate_every=200)


EARLIER_VALUES = {
    "score.memory_lengths": (),
    "score.calendar": False,
    "score.block_rows": 1,
    # Release 1's models hold these two, but its checkpoints do not.
    "score.lookahead": 40,
    "score.spike_weight": 50.0,
}

RULES = {
    "score.memory_lengths": Rule(
        lambda rows: 16 <= rows <= 4096 and rows.bit_count() == 1, "a power of two from 16 to 4096"
    ),
    "score.memory_windows": between(8, 8192),
    "score.block_rows": between(1, 4096),
    "window": at_least(4),
    "model.blocks": between(1, 8),
    "data.scaling": Rule(lambda value: value == "standard", "standard: onestep works in deviations"),
    "score.noise_steps": between(1, DIFFUSION_STEPS),
    "score.shrinkage": between(0.01, 1),
}


def check(config: Config) -> None:
    predicted = config.window - context_rows(config)
    if config.score.stride + config.score.margin > predicted:
        raise InputError(
            f"score.stride ({config.score.stride}) plus score.margin ({config.score.margin}) must be at "
            f"most {predicted}, since half of the window is context: lower them"
        )
    if not config.score.noise_steps:
        raise InputError("score.noise_steps needs at least one step")
    if list(config.score.memory_lengths) != sorted(set(config.score.memory_lengths)):
        raise InputError(f"score.memory_lengths must rise, and {config.score.memory_lengths} does not")
