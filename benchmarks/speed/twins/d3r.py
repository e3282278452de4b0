"""D3R in PyTorch, with every ablation switch at its published setting."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins.blocks import (
    ALL,
    Compiler,
    EncoderLayer,
    FeedForward,
    Linear,
    Scorer,
    SelfAttention,
    layer_norm,
    tensor,
)
from benchmarks.speed.twins.products import affine
from jaxtsad.diffusion.settings import schedule_of
from jaxtsad.layers.embeddings import position_code
from jaxtsad.methods.d3r.method import network


def offset_subtraction(a: torch.Tensor, b: torch.Tensor, reach: int) -> torch.Tensor:
    """Equation 6 over (batch, rows, channels). The search needs no gradient, so it keeps none."""
    padded = functional.pad(b.transpose(1, 2), (reach, reach), mode="replicate").transpose(1, 2)
    with torch.no_grad():
        nearest = (a[..., None] - padded.unfold(1, 2 * reach + 1, 1)).abs().argmin(-1)
    return a - padded.gather(1, nearest + torch.arange(a.shape[1])[:, None])


class FoldedAttention(SelfAttention):
    """As `jaxtsad.methods.d3r.folded_attention`: the tokens are every head's keys and values."""

    def forward(self, x: torch.Tensor, tokens: Any = ALL) -> torch.Tensor:
        (batch, count, size), heads = x.shape, self.heads
        query, key, value = self.qkv.weight.view(3, heads, -1, size)
        query_bias, _, value_bias = self.qkv.bias.view(3, heads, -1, 1)
        out = self.out.weight.view(size, heads, -1).transpose(0, 1)
        queries = affine(x, (key.mT @ query).flatten(0, 1), (key.mT @ query_bias).flatten())
        mixed = functional.scaled_dot_product_attention(
            queries.view(batch, 1, -1, size), x[:, None], x[:, None], scale=key.shape[1] ** -0.5
        )
        back, bias = (out @ value).transpose(0, 1).flatten(1), (out @ value_bias).sum((0, 2)) + self.out.bias
        return affine(mixed.reshape(batch, count, -1), back, bias)


class SpatialTemporalBlock(nn.Module):
    def __init__(self, params: Any, heads: int, dropout: float, tuned: bool) -> None:
        super().__init__()
        spatial = params["spatial"]
        self.temporal = EncoderLayer(params["temporal"], heads, dropout, drops_hidden=False)
        self.attention, self.spatial_mlp = (
            (FoldedAttention if tuned else SelfAttention)(spatial["attention"], heads),
            FeedForward(spatial["mlp"]),
        )
        self.attention_norm, self.spatial_norm = (
            layer_norm(spatial["attention_norm"]),
            layer_norm(spatial["mlp_norm"]),
        )
        self.join_norm, self.mlp_norm = layer_norm(params["join_norm"]), layer_norm(params["mlp_norm"])
        self.mlp, self.dropout = FeedForward(params["mlp"]), nn.Dropout(dropout)

    def forward(self, x: torch.Tensor, rows: slice = ALL) -> torch.Tensor:
        units = x.transpose(1, 2).contiguous()
        spatial = (
            self.attention_norm(units + self.dropout(self.attention(units)))
            .transpose(1, 2)[:, rows]
            .contiguous()
        )
        spatial = self.spatial_norm(spatial + self.dropout(self.spatial_mlp(spatial)))
        joined = self.join_norm(torch.cat([self.temporal(x, rows), spatial], -1))
        return self.mlp_norm(self.dropout(self.mlp(joined)))


class DecompositionBlock(nn.Module):
    def __init__(self, params: Any, heads: int, dropout: float) -> None:
        super().__init__()
        self.heads, self.dropout = heads, nn.Dropout(dropout)
        self.data, self.time, self.out = (Linear(params["mix"][name]) for name in ("data", "time", "out"))
        self.layer, self.head = (
            EncoderLayer(params["layer"], heads, dropout, drops_hidden=False),
            FeedForward(params["head"]),
        )
        self.mix_norm = layer_norm(params["mix_norm"])
        self.rest_norm = layer_norm(params["rest_norm"]) if "rest_norm" in params else None

    def forward(self, data: torch.Tensor, time: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        time_q, time_k, values = self.time(time).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        data_q, data_k = self.data(data).unflatten(-1, (2, self.heads, -1)).permute(2, 0, 3, 1, 4)
        bias = data_q @ data_k.transpose(-1, -2) * data_q.shape[-1] ** -0.5
        mixed = functional.scaled_dot_product_attention(time_q, time_k, values, bias)
        stable = self.layer(self.mix_norm(self.dropout(self.out(mixed.transpose(1, 2).flatten(2)))))
        return self.head(stable), self.rest_norm(data - stable) if self.rest_norm else data


class Embedding(nn.Module):
    def __init__(self, params: Any, config: Any) -> None:
        super().__init__()
        self.data, self.time = Linear(params["data_embedding"]), Linear(params["time_embedding"])
        self.time_norm, self.position_norm = (
            layer_norm(params["time_norm"]),
            layer_norm(params["position_norm"]),
        )
        self.register_buffer("positions", tensor(position_code(config.window, config.model.width, False)))

    def forward(self, values: torch.Tensor, calendar: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.data(values) + self.position_norm(self.positions), self.time_norm(self.time(calendar))


class Network(nn.Module):
    def __init__(self, config: Any, params: Any, tuned: bool) -> None:
        super().__init__()
        model, first, second = config.model, params["decomposition"], params["backbone"]
        rates = list(enumerate([model.dropout] * (model.blocks - 1) + [0.0]))

        def stack(owner: Any, name: str) -> nn.Sequential:
            return nn.Sequential(
                *(SpatialTemporalBlock(owner[f"{name}_{n}"], model.heads, p, tuned) for n, p in rates)
            )

        self.embedding, self.backbone_embedding = Embedding(first, config), Embedding(second, config)
        self.data_encoder, self.backbone = stack(first, "data"), stack(second, "block")
        self.time_encoder = nn.Sequential(
            *(EncoderLayer(first[f"time_{n}"]["layer"], model.heads, p, drops_hidden=False) for n, p in rates)
        )
        self.blocks = nn.ModuleList(
            DecompositionBlock(first[f"decompose_{n}"], model.heads, p) for n, p in rates
        )
        self.out, self.reach = Linear(second["out"]), model.reach
        self.signal = float(np.sqrt(schedule_of(config).alpha_bars[config.score.noise_step]))

    def forward(
        self, values: torch.Tensor, calendar: torch.Tensor, noise: torch.Tensor, rows: slice = ALL
    ) -> tuple[Any, Any]:
        data, time = self.embedding(values, calendar)
        data, time, stable = self.data_encoder(data), self.time_encoder(time), torch.zeros_like(values)
        for block in self.blocks:
            share, data = block(data, time)
            stable = stable + share
        trend = offset_subtraction(values, stable, self.reach).mean(1, keepdim=True)
        noisy = self.signal * values + (1 - self.signal**2) ** 0.5 * noise + (1 - self.signal) * trend
        data, time = self.backbone_embedding(noisy - trend, calendar)
        embed = self.backbone_embedding.data
        x = data + time - embed.bias
        for number, block in enumerate(self.backbone, 1):
            x = block(x, rows if number == len(self.backbone) else ALL)
        return stable, self.out(x + embed(trend))


class Twin(nn.Module):
    def __init__(self, config: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        self.network, self.disturbance = Network(config, params, tuned), config.model.disturbance
        self.rows = slice(-config.score.stride, None) if tuned else ALL

    def scorer(self, compiler: Compiler) -> Scorer:
        def residuals(values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
            _, reconstruction = self.network(values, calendar, torch.randn_like(values), self.rows)
            return values[:, self.rows] - reconstruction

        return compiler(residuals)

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        """Equation 10, with the window as its own stable label: the labels do not change the work."""
        disturbed = values + torch.empty_like(values[:, :1]).uniform_(-self.disturbance, self.disturbance)
        stable, reconstruction = self.network(disturbed, calendar, torch.randn_like(values))
        return functional.mse_loss(stable, values) + functional.mse_loss(reconstruction, disturbed)


def outputs(config: Any, params: Any, channels: int, tuned: bool) -> tuple[np.ndarray, np.ndarray]:
    """Both networks' stable component and reconstruction of one random window."""
    random = np.random.default_rng(0)
    inputs = [random.standard_normal((config.window, width), np.float32) for width in (channels, 5, channels)]
    apply = jax.jit(network(config).apply, static_argnums=4)
    stable, _, reconstruction, _ = apply({"params": params}, *inputs, config.score.noise_step)
    with torch.inference_mode():
        theirs = Network(config, params, tuned).eval()(*(tensor(part)[None] for part in inputs))
    return np.stack([stable, reconstruction]), torch.cat(theirs).numpy()
