"""The config keys that all sampling methods share.

Presets set `model.schedule`, `model.diffusion_steps`, `model.beta_start` and `model.beta_end`, and:

    score.sampler: "ddpm", "ddim" or "dpm_solver".
    score.sampler_steps: network passes; 0 for one at every step.
    score.start: "window" noises the window to `score.noise_step`. "noise" starts from pure noise at
        the schedule's last step.
"""

from typing import Any

from jaxtsad.config.rules import OPEN_FRACTION, at_least, check_at_most, one_of
from jaxtsad.diffusion.samplers import SAMPLERS, Chain, make_chain
from jaxtsad.diffusion.schedules import SCHEDULES, Schedule, make_schedule
from jaxtsad.errors import InputError

_LEAST_SIGNAL = 1e-12  # Of the variance: a sampler divides by its square root in float32.

SCHEDULE_RULES = {
    "model.schedule": one_of(*SCHEDULES),
    "model.beta_start": OPEN_FRACTION,
    "model.beta_end": OPEN_FRACTION,
}
SAMPLING_RULES = {
    **SCHEDULE_RULES,
    "score.sampler": one_of(*SAMPLERS),
    "score.sampler_steps": at_least(0),
    "score.start": one_of("window", "noise"),
}


def schedule_of(config: Any) -> Schedule:
    model = config.model
    return make_schedule(model.schedule, model.diffusion_steps, model.beta_start, model.beta_end)


def chain_of(config: Any) -> Chain:
    score, from_noise = config.score, config.score.start == "noise"
    first_step = config.model.diffusion_steps if from_noise else score.noise_step
    return make_chain(schedule_of(config), score.sampler, first_step, score.sampler_steps, from_noise)


def check_sampling(config: Any) -> None:
    """Raises `InputError` for a chain that the schedule cannot give."""
    check_at_most(config, "score.noise_step", "model.diffusion_steps")
    alpha_bars = schedule_of(config).alpha_bars
    if alpha_bars[-1] < _LEAST_SIGNAL:
        raise InputError(
            "the schedule leaves no signal to recover: lower model.beta_end or model.diffusion_steps"
        )
    if (alpha_bars[1:] >= alpha_bars[:-1]).any():
        raise InputError("a step of the schedule adds no noise: raise model.beta_start and model.beta_end")
