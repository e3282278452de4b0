"""The forward process and the samplers in PyTorch, over a batch, from the same tables as ours."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch

from jaxtsad.diffusion.samplers import Chain
from jaxtsad.diffusion.schedules import Schedule


class Trace(NamedTuple):
    """The sample at step 0, and each kept pass's sample and clean estimate."""

    final: torch.Tensor
    samples: list[torch.Tensor]
    estimates: list[torch.Tensor]


def step_code(steps: torch.Tensor, width: int) -> torch.Tensor:
    angles = (steps[..., None] - 1) * torch.logspace(0, -4, (width + 1) // 2)
    return torch.cat([angles.sin(), angles.cos()], -1)[..., :width]


def add_noise(
    schedule: Schedule, clean: torch.Tensor, noise: torch.Tensor, steps: torch.Tensor
) -> torch.Tensor:
    """The forward process, to one step for each window of the batch."""
    left = torch.from_numpy(schedule.alpha_bars)[steps].reshape(-1, *[1] * (clean.ndim - 1))
    return left.sqrt().float() * clean + (1 - left).sqrt().float() * noise


def sample(
    chain: Chain,
    denoise: Callable[[torch.Tensor, int], torch.Tensor],
    window: torch.Tensor,
    *,
    predicts: str = "noise",
    known: torch.Tensor | None = None,
    keep: Sequence[int] = (),
) -> Trace:
    """As `jaxtsad.diffusion.samplers.sample`. `denoise` takes the sample and the pass's number."""
    left = chain.schedule.alpha_bars[chain.steps]
    signal, noise = (left**0.5).tolist(), ((1 - left) ** 0.5).tolist()
    x = torch.randn_like(window)
    x = previous = x if chain.from_noise else signal[0] * window + noise[0] * x
    kept = {}
    for index, (of_sample, of_estimate, of_previous, of_noise) in enumerate(chain.weights.tolist()):
        if known is not None:
            x = torch.where(known, signal[index] * window + noise[index] * torch.randn_like(x), x)
        estimate = denoise(x, index)
        if predicts == "noise":
            estimate = (x - noise[index] * estimate) / signal[index]
        x = of_sample * x + of_estimate * estimate
        if of_previous:
            x += of_previous * previous
        if of_noise:
            x += of_noise * torch.randn_like(x)
        previous = estimate
        if index in keep:
            kept[index] = x, estimate
    final = x if known is None else torch.where(known, window, x)
    return Trace(final, [kept[index][0] for index in keep], [kept[index][1] for index in keep])
