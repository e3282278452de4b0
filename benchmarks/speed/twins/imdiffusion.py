"""ImDiffusion in PyTorch: unconditional imputation under gratings, channels last, with fused attention."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins.blocks import EncoderLayer, linear, tensor
from benchmarks.speed.twins.sampling import add_noise, sample
from jaxtsad.diffusion.settings import chain_of, schedule_of
from jaxtsad.layers.embeddings import position_code
from jaxtsad.methods.imdiffusion import method
from jaxtsad.methods.imdiffusion.masks import hidden_cells
from jaxtsad.methods.imdiffusion.network import step_table
from jaxtsad.methods.imdiffusion.voting import voting_passes


class ResidualBlock(nn.Module):
    def __init__(self, model: Any, params: Any) -> None:
        super().__init__()
        self.temporal = EncoderLayer(params["temporal"], model.heads, model.dropout)
        self.spatial = EncoderLayer(params["spatial"], model.heads, model.dropout)
        self.middle, self.residual, self.skip = (
            linear(params[name]) for name in ("middle", "residual", "skip")
        )

    def forward(self, x: torch.Tensor, shift: torch.Tensor, side: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """`x` is (batch, channels, rows, width)."""
        batch = x.shape[0]
        y = self.temporal((x + shift[:, None, None]).flatten(0, 1)).unflatten(0, (batch, -1))
        y = self.spatial(y.transpose(1, 2).flatten(0, 1)).unflatten(0, (batch, -1)).transpose(1, 2)
        gate, signal = (self.middle(y.contiguous()) + side).chunk(2, -1)
        y = gate.sigmoid() * signal.tanh()
        return (x + self.residual(y)) * 0.5**0.5, self.skip(y)


class ImTransformer(nn.Module):
    def __init__(self, model: Any, params: Any) -> None:
        super().__init__()
        self.input, self.head, self.output = (linear(params[name]) for name in ("input", "head", "output"))
        self.blocks = nn.ModuleList(ResidualBlock(model, params[f"block_{i}"]) for i in range(model.blocks))

    def forward(self, x: torch.Tensor, shifts: torch.Tensor, sides: torch.Tensor) -> torch.Tensor:
        x, skips = self.input(x.transpose(1, 2).contiguous()[..., None]).relu(), 0
        for index, block in enumerate(self.blocks):
            x, skip = block(x, shifts[:, index], sides[index])
            skips = skips + skip
        return self.output(self.head(skips * len(self.blocks) ** -0.5).relu())[..., 0].transpose(1, 2)


class Twin(nn.Module):
    def __init__(self, config: Any, params: Any, channels: int) -> None:
        super().__init__()
        self.config, self.network = config, ImTransformer(config.model, params["denoiser"])
        conditioning = dict(params["conditioning"])
        self.policy_code = nn.Parameter(tensor(conditioning.pop("policy_code")))
        self.channel_code = nn.Parameter(tensor(conditioning.pop("channel_code")))
        self.dense = nn.ModuleDict({name: linear(layer) for name, layer in conditioning.items()})
        self.step_codes = tensor(step_table(config.model.diffusion_steps, config.model.embedding))
        self.positions = tensor(position_code(config.window, config.model.embedding, False))
        self.masks = tensor(hidden_cells(config, "grating", jax.random.key(0), channels)).bool()

    def condition(self, steps: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """(steps, policies, blocks, width) shifts, and (blocks, channels, rows, 2 x width) side terms."""
        model, dense = self.config.model, self.dense
        step = functional.silu(dense["step_in"](self.step_codes[steps - 1]))
        shifts = dense["step"](functional.silu(dense["step_out"](step)))[:, None] + dense["policy"](
            self.policy_code
        )
        sides = [
            dense[f"rows_{i}"](self.positions) + dense[f"channels_{i}"](self.channel_code)[:, None]
            for i in range(model.blocks)
        ]
        return shifts.unflatten(-1, (model.blocks, -1)), torch.stack(sides)

    def residuals(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        chain = chain_of(self.config)
        shifts, sides = self.condition(torch.from_numpy(chain.steps))

        def errors(policy: int) -> torch.Tensor:
            trace = sample(
                chain,
                lambda x, index: self.network(x, shifts[index, policy, None], sides),
                values,
                predicts=self.config.model.predicts,
                known=~self.masks[policy],
                keep=voting_passes(chain, self.config.score.vote_steps),
            )
            return (values[..., None] - torch.stack(trace.samples, -1)) * self.masks[policy, ..., None]

        return errors(0) + errors(1)

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        model, batch = self.config.model, len(values)
        steps, policies = torch.randint(1, model.diffusion_steps + 1, (batch,)), torch.randint(2, (batch,))
        shifts, sides = self.condition(steps)
        noise = torch.randn_like(values)
        noisy = add_noise(schedule_of(self.config), values, noise, steps)
        predicted = self.network(noisy, shifts[torch.arange(batch), policies], sides)
        errors = (predicted - (noise if model.predicts == "noise" else values)) ** 2
        return (errors * self.masks[policies]).sum() / self.masks[policies].sum()


def outputs(config: Any, params: Any, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Both networks on one random input, with a random output layer: a new one is zero and hides the rest."""
    random = np.random.default_rng(0)
    x = random.standard_normal((config.window, channels), np.float32)
    output = {
        "kernel": random.standard_normal((config.model.width, 1), np.float32),
        "bias": np.zeros(1, np.float32),
    }
    params = params | {"denoiser": params["denoiser"] | {"output": output}}

    @jax.jit
    def ours(params: Any) -> jax.Array:
        shifts, sides = method.condition(config, params, np.int32(7), channels)
        return method.predict(config, params, x[..., None], shifts[1], sides)

    twin = Twin(config, params, channels).eval()
    with torch.no_grad():
        shifts, sides = twin.condition(torch.tensor([7]))
        return np.asarray(ours(params)), twin.network(tensor(x)[None], shifts[:, 1], sides)[0].numpy()
