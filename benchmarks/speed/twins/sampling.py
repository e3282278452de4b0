"""The forward process and the samplers in PyTorch, over a batch, from the same tables as ours."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from benchmarks.speed.twins.blocks import Compiler, tensor
from jaxtsad.diffusion.samplers import Chain


class Trace(NamedTuple):
    """The sample at step 0, and each kept pass's sample."""

    final: torch.Tensor
    samples: list[torch.Tensor]


def step_code(steps: torch.Tensor, width: int) -> torch.Tensor:
    angles = (steps[..., None] - 1) * torch.logspace(0, -4, (width + 1) // 2)
    return torch.cat([angles.sin(), angles.cos()], -1)[..., :width]


def add_noise(
    alpha_bars: torch.Tensor, clean: torch.Tensor, noise: torch.Tensor, steps: torch.Tensor
) -> torch.Tensor:
    """The forward process, to one step for each window of the batch."""
    left = alpha_bars[steps][:, None, None]
    return left.sqrt() * clean + (1 - left).sqrt() * noise


def sampler(
    chain: Chain,
    denoise: Callable[..., torch.Tensor],
    compiler: Compiler,
    predicts: str,
    keep: Sequence[int] = (),
) -> Callable[..., Trace]:
    """`jaxtsad.diffusion.samplers.sample`, as `sample(window, conditions, *context, known=None)`.

    `conditions` has an entry for each pass, which calls `denoise(sample, condition, *context)`. The compiler
    gets a whole pass, as XLA gets the body of our loop. A pass's weights are inputs, so one graph serves all.
    """
    left = chain.schedule.alpha_bars[chain.steps]
    table = [tensor(row) for row in np.column_stack([left**0.5, (1 - left) ** 0.5, chain.weights])]
    extrapolates, draws = chain.weights[:, 2:].any(0).tolist()

    @compiler
    def one_pass(
        x: torch.Tensor, previous: torch.Tensor, window: torch.Tensor, known: Any, weights: Any, *inputs: Any
    ) -> tuple[torch.Tensor, torch.Tensor]:
        signal, noise, of_sample, of_estimate, of_previous, of_noise = weights.unbind()
        if known is not None:
            x = torch.where(known, signal * window + noise * torch.randn_like(x), x)
        estimate = denoise(x, *inputs)
        if predicts == "noise":
            estimate = (x - noise * estimate) / signal
        x = of_sample * x + of_estimate * estimate
        if extrapolates:
            x = x + of_previous * previous
        if draws:
            x = x + of_noise * torch.randn_like(x)
        return x.contiguous(), estimate.contiguous()

    def sample(window: torch.Tensor, conditions: Any, *context: Any, known: Any = None) -> Trace:
        x, previous, kept = torch.randn(window.shape), torch.zeros(window.shape), {}
        if not chain.from_noise:
            x = table[0][1] * x + table[0][0] * window
        for index, (weights, condition) in enumerate(zip(table, conditions, strict=True)):
            x, previous = one_pass(x, previous, window, known, weights, condition, *context)
            if index in keep:
                kept[index] = x
        return Trace(x if known is None else torch.where(known, window, x), [kept[index] for index in keep])

    return sample
