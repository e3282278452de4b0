"""ImDiffusion in PyTorch: unconditional imputation under gratings, channels last, with fused attention."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins.blocks import ALL, Compiler, EncoderLayer, Linear, Scorer, constant, plain, tensor
from benchmarks.speed.twins.sampling import add_noise, sampler
from jaxtsad.diffusion.settings import chain_of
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
            Linear(params[name]) for name in ("middle", "residual", "skip")
        )

    def forward(self, x: torch.Tensor, shift: torch.Tensor, side: torch.Tensor, rows: Any, last: bool) -> Any:
        """`x` is (batch, channels, rows, width). Only `rows` are returned."""
        batch = x.shape[0]
        y = self.temporal((x + shift[:, None, None]).flatten(0, 1), rows).unflatten(0, (batch, -1))
        y = self.spatial(y.transpose(1, 2).flatten(0, 1)).unflatten(0, (batch, -1)).transpose(1, 2)
        gate, signal = (self.middle(y.contiguous()) + side[..., rows, :]).chunk(2, -1)
        y = gate.sigmoid() * signal.tanh()
        return None if last else (x + self.residual(y)) * 0.5**0.5, self.skip(y)


class ImTransformer(nn.Module):
    def __init__(self, model: Any, params: Any) -> None:
        super().__init__()
        self.input, self.head, self.output = (Linear(params[name]) for name in ("input", "head", "output"))
        self.blocks = nn.ModuleList(ResidualBlock(model, params[f"block_{i}"]) for i in range(model.blocks))

    def forward(self, x: torch.Tensor, shifts: torch.Tensor, sides: Any, rows: Any = ALL) -> torch.Tensor:
        """The prediction for `rows`."""
        x = self.input(x.transpose(1, 2).contiguous()[..., None]).relu()
        skips = torch.zeros_like(x)
        for index, block in enumerate(self.blocks):
            last = index == len(self.blocks) - 1
            kept = rows if last else ALL
            x, skip = block(x, shifts[:, index], sides[index], kept, last)
            skips = skips[:, :, kept] + skip
        return self.output(self.head(skips * len(self.blocks) ** -0.5).relu())[..., 0].transpose(1, 2)


class Twin(nn.Module):
    def __init__(self, config: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        self.model, self.tuned, self.chain = plain(config.model), tuned, chain_of(config)
        self.network = ImTransformer(config.model, params["denoiser"])
        self.alpha_bars = tensor(self.chain.schedule.alpha_bars)
        self.voting = voting_passes(self.chain, config.score.vote_steps)
        conditioning = dict(params["conditioning"])
        self.policy_code = nn.Parameter(tensor(conditioning.pop("policy_code")))
        self.channel_code = nn.Parameter(tensor(conditioning.pop("channel_code")))
        self.dense = nn.ModuleDict({name: Linear(layer) for name, layer in conditioning.items()})
        self.step_codes = tensor(step_table(config.model.diffusion_steps, config.model.embedding))
        self.positions = tensor(position_code(config.window, config.model.embedding, False))
        self.masks = tensor(hidden_cells(config, "grating", jax.random.key(0), channels)).bool()
        self.hidden_rows = [mask[:, 0].nonzero().flatten() for mask in self.masks]

    def condition(self, steps: torch.Tensor, batch: int) -> tuple[torch.Tensor, list[torch.Tensor]]:
        """(steps, policies, blocks, width) shifts, and each block's side terms.

        The authors project the side information of every cell of every window.
        """
        model, dense = self.model, self.dense
        step = functional.silu(dense["step_in"](self.step_codes[steps - 1]))
        shifts = dense["step"](functional.silu(dense["step_out"](step)))[:, None] + dense["policy"](
            self.policy_code
        )
        codes = self.positions, self.channel_code[:, None]
        if not self.tuned:
            codes = [
                code.expand(batch, len(self.channel_code), len(self.positions), -1).contiguous()
                for code in codes
            ]
        sides = [dense[f"rows_{i}"](codes[0]) + dense[f"channels_{i}"](codes[1]) for i in range(model.blocks)]
        return shifts.unflatten(-1, (model.blocks, -1)), sides

    def predict(self, x: torch.Tensor, shifts: torch.Tensor, sides: Any, rows: torch.Tensor) -> torch.Tensor:
        """Tuned, it predicts only `rows`, and the others are zero."""
        if not self.tuned:
            return self.network(x, shifts, sides)
        return torch.zeros_like(x).index_copy(1, rows, self.network(x, shifts, sides, rows))

    def scorer(self, compiler: Compiler) -> Scorer:
        steps = torch.from_numpy(self.chain.steps)
        if self.tuned:
            shifts, sides = self.condition(steps, 1)
            sides = [constant(side) for side in sides]

        def denoise(x: torch.Tensor, condition: Any, rows: torch.Tensor) -> torch.Tensor:
            if self.tuned:
                return self.predict(x, condition, sides, rows)
            step, policy = condition
            own_shifts, own_sides = self.condition(step, len(x))
            return self.predict(x, own_shifts[:, policy], own_sides, rows)

        sample = sampler(self.chain, denoise, compiler, self.model.predicts, self.voting)

        def errors(values: torch.Tensor, policy: int) -> torch.Tensor:
            conditions = (
                shifts[:, policy, None] if self.tuned else [(step, policy) for step in steps[:, None]]
            )
            trace = sample(values, conditions, self.hidden_rows[policy], known=~self.masks[policy])
            return (values[..., None] - torch.stack(trace.samples, -1)) * self.masks[policy, ..., None]

        return lambda values, calendar: errors(values, 0) + errors(values, 1)

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        """Always under the first mask: the choice of mask does not change the work."""
        model, batch, mask = self.model, len(values), self.masks[0]
        steps, noise = torch.randint(1, model.diffusion_steps + 1, (batch,)), torch.randn_like(values)
        shifts, sides = self.condition(steps, batch)
        noisy = add_noise(self.alpha_bars, values, noise, steps)
        predicted = self.predict(noisy, shifts[:, 0], sides, self.hidden_rows[0])
        errors = (predicted - (noise if model.predicts == "noise" else values)) ** 2
        return (errors * mask).sum() / (batch * mask.sum())


def outputs(config: Any, params: Any, channels: int, tuned: bool) -> tuple[np.ndarray, np.ndarray]:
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

    twin = Twin(config, params, channels, tuned).eval()
    with torch.no_grad():
        shifts, sides = twin.condition(torch.tensor([7]), 1)
        theirs, hidden = (
            twin.predict(tensor(x)[None], shifts[:, 1], sides, twin.hidden_rows[1])[0],
            twin.masks[1],
        )
    return np.asarray(ours(params))[hidden.numpy()], theirs[hidden].numpy()
