"""DDMT in PyTorch, with the adaptive mask and fused attention."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins.blocks import (
    Compiler,
    EncoderLayer,
    Linear,
    Scorer,
    constant,
    layer_norm,
    plain,
    sum_taps,
    tensor,
    with_neighbours,
)
from benchmarks.speed.twins.products import affine
from benchmarks.speed.twins.sampling import add_noise, sampler, step_code
from jaxtsad.diffusion.settings import chain_of
from jaxtsad.layers.embeddings import position_code
from jaxtsad.methods.ddmt import method


class DiffusionTransformer(nn.Module):
    def __init__(self, config: Any, params: Any) -> None:
        super().__init__()
        embedding, transformer = params["embedding"], params["transformer"]
        qkv = {"kernel": embedding["qkv_kernel"], "bias": embedding["qkv_bias"]}
        layer = transformer | {"attention": {"qkv": qkv, "out": transformer["out"]}}
        self.input, self.output = Linear({"kernel": embedding["convolution"]}), Linear(transformer["output"])
        self.layer = EncoderLayer(layer, config.model.heads, activation=functional.relu)
        self.final_norm = layer_norm(transformer["final_norm"])
        self.output_bias = nn.Parameter(tensor(transformer["output_bias"]))
        self.register_buffer("positions", tensor(position_code(config.window, config.model.width, False)))

    def folded(self, of_steps: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """The weights from the sample to q, k and v, and their terms for each row and for each step."""
        qkv = self.layer.attention.qkv
        return affine(qkv.weight, self.input.weight.T), qkv(self.positions), affine(of_steps, qkv.weight)

    def forward(
        self, x: torch.Tensor, step: torch.Tensor, mask: torch.Tensor, *folded: torch.Tensor
    ) -> torch.Tensor:
        cells, attention = with_neighbours(x), self.layer.attention
        tokens = self.input(cells) + (self.positions + step[:, None])
        qkv = affine(cells, folded[0]) + (folded[1] + folded[2][:, None]) if folded else attention.qkv(tokens)
        encoded = self.layer.finish(tokens, attention.mix(qkv, mask))
        return sum_taps(self.output(self.final_norm(encoded))) + self.output_bias


class Twin(nn.Module):
    def __init__(self, config: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        self.model, self.tuned, self.chain = plain(config.model), tuned, chain_of(config)
        self.network, self.alpha_bars = (
            DiffusionTransformer(config, params),
            tensor(self.chain.schedule.alpha_bars),
        )
        first, second, third = (
            Linear(params["embedding"][f"step_{name}"]) for name in ("in", "hidden", "out")
        )
        self.step_layers = nn.Sequential(first, nn.SiLU(), second, nn.SiLU(), third)
        layers = {name: Linear(layer) for name, layer in params["autoencoder"].items()}
        self.autoencoder = nn.ModuleDict(layers).requires_grad_(False)

    def embed(self, steps: torch.Tensor) -> torch.Tensor:
        return self.step_layers(step_code(steps, self.model.width // 2))

    def predict(self, x: torch.Tensor, steps: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        of_steps = self.embed(steps)
        return self.network(x, of_steps, mask, *(self.network.folded(of_steps) if self.tuned else ()))

    def mask(self, values: torch.Tensor) -> torch.Tensor:
        """(batch, 1, 1, rows) keys left by the adaptive dynamic neighbour mask."""
        model, rows, x = self.model, values.shape[1], values
        for name in ("encoder", "code", "decoder", "output"):
            x = self.autoencoder[name](with_neighbours(x))
            x = x.relu() if name.endswith("coder") else x
        order = (values - x).square().mean(-1).argsort(descending=True, stable=True)
        seeds = order[:, : max(round(model.mask_share * rows), 1), None]
        unit = functional.normalize(values - values.mean(-1, keepdim=True), dim=-1)
        offsets = torch.arange(rows) - seeds
        correlations = unit.take_along_dim(seeds, 1) @ unit.mT
        stops = (correlations <= model.correlation) | (offsets.abs() > model.mask_scale)
        after = torch.where(stops & (offsets > 0), offsets, rows).amin(-1, keepdim=True)
        before = torch.where(stops & (offsets < 0), offsets, -rows).amax(-1, keepdim=True)
        visible = ~((offsets > before) & (offsets < after)).any(1)
        return visible.scatter(1, order[:, -1:], True)[:, None, None]

    def scorer(self, compiler: Compiler) -> Scorer:
        conditions: Any = torch.from_numpy(self.chain.steps)[:, None]
        if self.tuned:
            of_steps = self.embed(conditions)
            *folded, folded_steps = self.network.folded(of_steps)
            folded, conditions = (
                [constant(term) for term in folded],
                list(zip(of_steps, folded_steps, strict=True)),
            )

        def denoise(x: torch.Tensor, condition: Any, mask: torch.Tensor) -> torch.Tensor:
            if self.tuned:
                return self.network(x, condition[0], mask, *folded, condition[1])
            return self.predict(x, condition.expand(len(x)), mask)

        mask, sample = compiler(self.mask), sampler(self.chain, denoise, compiler, self.model.predicts)
        return lambda values, calendar: values - sample(values, conditions, mask(values)).final

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        model, noise = self.model, torch.randn_like(values)
        steps = torch.randint(1, model.diffusion_steps + 1, (len(values),))
        noisy = add_noise(self.alpha_bars, values, noise, steps)
        predicted = self.predict(noisy, steps, self.mask(values))
        return functional.mse_loss(predicted, noise if model.predicts == "noise" else values)


def outputs(config: Any, params: Any, channels: int, tuned: bool) -> tuple[np.ndarray, np.ndarray]:
    """Both networks on one random walk, whose neighbouring rows correlate, each under its own mask."""
    x = np.random.default_rng(0).standard_normal((config.window, channels), np.float32).cumsum(0) / 5

    @jax.jit
    def ours(params: Any) -> jax.Array:
        embedding = method.embed(config, params, np.array([7]), channels)
        return method.predict(config, params, x, embedding, 0, method.attention_mask(config, params, x))

    twin, batch = Twin(config, params, channels, tuned).eval(), tensor(x)[None]
    with torch.no_grad():
        theirs = twin.predict(batch, torch.tensor([7]), twin.mask(batch))
    return np.asarray(ours(params)), theirs[0].numpy()
