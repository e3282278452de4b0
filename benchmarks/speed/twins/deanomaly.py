"""DeAnomaly in PyTorch, with every part of the paper switched on, or with all but the memory."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins import sampling
from benchmarks.speed.twins.blocks import (
    Compiler,
    FeedForward,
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
from jaxtsad.diffusion.settings import chain_of
from jaxtsad.layers.embeddings import position_code
from jaxtsad.methods.deanomaly import method
from jaxtsad.methods.deanomaly.decomposition import phase_matrix, trend_matrix
from jaxtsad.methods.deanomaly.retsdec import NEGATIVE_SLOPE, fourier_matrix, pooling_matrix

attend = functional.scaled_dot_product_attention


def released_attention(
    q: Any, k: Any, v: Any, ratios: tuple[float, ...], weights: torch.Tensor
) -> torch.Tensor:
    """Top-k attention over (batch, heads, tokens, depth), with a selection and a product for each ratio."""
    logits, output = q * q.shape[-1] ** -0.5 @ k.mT, 0
    for ratio, weight in zip(ratios, weights, strict=True):
        chosen = logits.topk(max(int(ratio * logits.shape[-1]), 1)).indices
        kept = torch.zeros_like(logits, dtype=torch.bool).scatter_(-1, chosen, True)
        output = output + weight * (logits.masked_fill(~kept, -torch.inf).softmax(-1) @ v)
    return output


def tuned_attention(q: Any, k: Any, v: Any, ratios: tuple[float, ...], weights: torch.Tensor) -> torch.Tensor:
    """The same with one selection, one exponential and one product."""
    return topk_weights(q * q.shape[-1] ** -0.5 @ k.mT, ratios, weights) @ v


def topk_weights(logits: torch.Tensor, ratios: tuple[float, ...], weights: torch.Tensor) -> torch.Tensor:
    """Compiled, ranks beat `topk`."""
    fixed, keys = logits.detach(), logits.shape[-1]
    counts = [max(int(ratio * keys), 1) for ratio in ratios]
    if torch.compiler.is_compiling():
        above = (fixed[..., None] > fixed[..., None, :]).float().sum(-2)
        masks = [above < count for count in counts]
    else:
        smallest = fixed.topk(keys - min(counts) + 1, largest=False).values
        masks = [fixed >= smallest[..., keys - count, None] for count in counts]
    powers = (logits - fixed.amax(-1, keepdim=True)).exp()
    kept = [powers * mask for mask in masks]
    return sum(own * (weight / own.sum(-1, keepdim=True)) for own, weight in zip(kept, weights, strict=True))


class Block(nn.Module):
    """What surrounds the attention in both networks."""

    def __init__(self, params: Any, heads: int) -> None:
        super().__init__()
        self.heads, self.attention_norm = heads, layer_norm(params["attention_norm"])
        self.embed, self.qkv, self.out = (Linear(params[name]) for name in ("embed", "qkv", "out"))

    def project(self, x: torch.Tensor) -> torch.Tensor:
        return self.qkv(x).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)

    def finish(self, x: torch.Tensor, mixed: torch.Tensor) -> torch.Tensor:
        return self.attention_norm(x + self.out(mixed.transpose(1, 2).flatten(2)))


class ReTSDec(nn.Module):
    """With the graph fixed, as it is when scoring and while ADDiff trains."""

    def __init__(self, model: Any, params: Any, window: int) -> None:
        super().__init__()
        graph = params["graph"]
        self.width, self.edges = model.width, (tensor(graph["edges"]) > 0).fill_diagonal_(True)
        self.project, self.score = Linear(graph["project"]), Linear(graph["score"])
        self.blocks = nn.ModuleList(Block(params[name], model.heads) for name in ("time", "frequency"))
        self.fuse_time, self.fuse_frequency = Linear(params["fuse_time"]), Linear(params["fuse_frequency"])
        self.out, self.positions = (
            Linear(params["out"]),
            tensor(position_code(window, model.width, False)),
        )
        self.fourier = tensor(fourier_matrix(window))
        self.pooling = tensor(pooling_matrix(window, model.guidance_tokens))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        target, source, messages = self.project(x.mT).tensor_split([self.width, 2 * self.width], -1)
        logits = self.score(functional.leaky_relu_(target[:, :, None] + source[:, None], NEGATIVE_SLOPE))[
            ..., 0
        ]
        x = x + functional.elu(logits.masked_fill(~self.edges, -torch.inf).softmax(-1) @ messages).mT
        domains = zip(self.blocks, (x, self.fourier @ x), strict=True)
        tokens = [block.embed(series) + self.positions for block, series in domains]
        projected = [block.project(each) for block, each in zip(self.blocks, tokens, strict=True)]
        guides = [self.pooling @ qkv[0] for qkv in reversed(projected)]
        time, frequency = (
            block.finish(each, attend(q, guide, attend(guide, k, v)))
            for block, each, (q, k, v), guide in zip(self.blocks, tokens, projected, guides, strict=True)
        )
        frequency = self.fourier.T @ frequency
        (q, time_values), (k, values) = (
            self.fuse_time(time).chunk(2, -1),
            self.fuse_frequency(frequency).chunk(2, -1),
        )
        return self.out(torch.cat([time, frequency], -1) + attend(q, k, torch.cat([time_values, values], -1)))


class ADDiff(nn.Module):
    def __init__(self, model: Any, params: Any, window: int, tuned: bool) -> None:
        super().__init__()
        self.folds = tuned and model.memory
        self.attend = tuned_attention if tuned else released_attention
        self.ratios, self.width, self.block = model.ratios, model.width, Block(params, model.heads)
        self.steps = nn.Sequential(
            FeedForward(params["steps"], activation=functional.silu), nn.SiLU(), Linear(params["steps_out"])
        )
        self.final_norm, self.head_bias = (
            layer_norm(params["final_norm"]),
            nn.Parameter(tensor(params["head_bias"])),
        )
        self.embed_mask, self.embed_focus, self.head = (
            Linear(params[name]) for name in ("embed_mask", "embed_focus", "head")
        )
        self.memory = nn.Parameter(tensor(params["memory"].swapaxes(0, 1))) if model.memory else None
        self.mixing = nn.Parameter(tensor(params["mixing"]))
        self.positions = tensor(position_code(window, model.width, False))

    def folded(self) -> tuple[torch.Tensor, ...]:
        """The weights from the rows to both attentions' logits, and the value and output weights by head."""
        if not self.folds:
            return ()
        heads, _, depth = self.memory.shape
        (query, key, value), (query_bias, _, value_bias) = (
            each.unflatten(0, (3, heads, depth)) for each in (self.block.qkv.weight, self.block.qkv.bias)
        )
        memory = self.memory * depth**-0.5
        return (
            torch.cat([memory @ key, memory @ query]).flatten(0, 1),
            (memory @ query_bias[..., None]).mT,
            value.mT.contiguous(),
            self.mixing[1].sum() * value_bias[:, None],
            self.block.out.weight.T.unflatten(0, (heads, depth)).contiguous(),
        )

    def folded_attention(self, x: torch.Tensor, *folded: torch.Tensor) -> torch.Tensor:
        (into, logit_bias, value, value_bias, out), (heads, items, _) = folded, self.memory.shape
        reading, writing = affine(x, into).chunk(2, -1)
        pooled = topk_weights(reading.mT.contiguous(), self.ratios, self.mixing[1]) @ x
        by_head = pooled.unflatten(1, (heads, items)).transpose(0, 1).flatten(1, 2)
        written = (torch.baddbmm(value_bias, by_head, value) @ out).unflatten(1, (-1, items))
        logits = writing.unflatten(-1, (heads, items)) + logit_bias[:, 0]
        shares = topk_weights(logits, self.ratios, self.mixing[0]).flatten(2)
        return torch.baddbmm(self.block.out.bias, shares, written.transpose(0, 1).flatten(1, 2))

    def one_pass(self, x: torch.Tensor, *folded: torch.Tensor) -> torch.Tensor:
        if folded:
            x = self.block.attention_norm(x + self.folded_attention(x, *folded))
        else:
            q, k, v = self.block.project(x)
            if self.memory is not None:
                k, v = self.memory, self.attend(self.memory, k, v, self.ratios, self.mixing[1])
            x = self.block.finish(x, self.attend(q, k, v, self.ratios, self.mixing[0]))
        return sum_taps(self.head(self.final_norm(x))) + self.head_bias

    def encode_mask(self, mask: torch.Tensor) -> torch.Tensor:
        return self.embed_mask(with_neighbours(mask)) + self.positions

    def encode_steps(self, steps: torch.Tensor) -> torch.Tensor:
        return self.steps(sampling.step_code(steps, self.width))[:, None]

    def encode(self, mask: torch.Tensor, steps: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.encode_mask(mask), self.encode_steps(steps)

    def forward(
        self, noisy: torch.Tensor, of_mask: torch.Tensor, of_step: torch.Tensor, *folded: torch.Tensor
    ) -> tuple[Any, Any]:
        x = self.block.embed(with_neighbours(noisy)) + of_mask + of_step
        first = self.one_pass(x, *folded)
        return first, self.one_pass(x + self.embed_focus(with_neighbours((first - noisy) ** 2)), *folded)


class Twin(nn.Module):
    def __init__(self, config: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        model, window = config.model, config.window
        self.model, self.tuned, self.chain = plain(model), tuned, chain_of(config)
        self.alpha_bars, self.first_share = tensor(self.chain.schedule.alpha_bars), 1 / config.train.gamma
        self.trend, self.phases = (
            tensor(trend_matrix(window, model.trend_kernels)),
            tensor(phase_matrix(window, model.period)),
        )
        self.reviser = ReTSDec(model, params["retsdec"], window).requires_grad_(False)
        self.network = ADDiff(model, params["addiff"], window, tuned)

    def remainder(self, values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The revised remainder, and its 0/1 mask."""
        trend = self.trend @ values
        means = self.phases @ (values - trend) / self.phases.sum(1, keepdim=True)
        remainder = values - self.reviser(trend + self.phases.T @ (means - means.mean(1, keepdim=True)))
        squares = (remainder - remainder.mean(1, keepdim=True)) ** 2
        return remainder, (squares <= self.model.mask_sigmas**2 * squares.mean(1, keepdim=True)).float()

    def scorer(self, compiler: Compiler) -> Scorer:
        steps, network = torch.from_numpy(self.chain.steps), self.network
        conditions = network.encode_steps(steps) if self.tuned else steps[:, None]
        folded = [constant(term) for term in network.folded()]

        @compiler
        def prepare(values: torch.Tensor) -> tuple[torch.Tensor, ...]:
            remainder, mask = self.remainder(values)
            return remainder, remainder * mask, network.encode_mask(mask) if self.tuned else mask

        def denoise(noisy: torch.Tensor, step: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
            """Tuned, it gets the step and the mask already encoded."""
            encoded = (mask, step) if self.tuned else network.encode(mask, step)
            return torch.lerp(*network(noisy, *encoded, *folded), 0.5)

        sample = sampling.sampler(self.chain, denoise, compiler, self.model.predicts)

        def residuals(values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
            remainder, clean, mask = prepare(values)
            return remainder - sample(clean, conditions, mask).final

        return residuals

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        model, (remainder, mask) = self.model, self.remainder(values)
        steps, noise = torch.randint(1, model.diffusion_steps + 1, (len(values),)), torch.randn_like(values)
        clean, share = remainder * mask, self.first_share
        first, second = self.network(
            sampling.add_noise(self.alpha_bars, clean, noise, steps), *self.network.encode(mask, steps)
        )
        target = noise if model.predicts == "noise" else clean
        return share * functional.mse_loss(first, target) + (1 - share) * functional.mse_loss(second, target)


def outputs(config: Any, params: Any, channels: int, tuned: bool) -> tuple[np.ndarray, np.ndarray]:
    """The revised remainder, and ADDiff's two outputs for it."""
    random = np.random.default_rng(0)
    values, step = random.standard_normal((config.window, channels), np.float32), 7
    mask = random.random(values.shape) < 0.9

    def ours(params: Any) -> tuple[jax.Array, ...]:
        remainder, network = (
            method.remainder_of(config, params, values, jax.random.key(0)),
            method.denoiser(config, channels),
        )
        return remainder, *network.apply(
            {"params": params["addiff"]}, remainder, mask, step, method="predict"
        )

    twin = Twin(config, params, channels, tuned).eval()
    with torch.inference_mode():
        remainder, _ = twin.remainder(tensor(values)[None])
        encoded = twin.network.encode(tensor(mask)[None], torch.tensor([step]))
        theirs = torch.cat([remainder, *twin.network(remainder, *encoded, *twin.network.folded())])
    return np.stack(jax.jit(ours)(params)), theirs.numpy()
