"""PyTorch forms of the shared layers, each built from our parameters for it."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins.products import affine

ALL = slice(None)
Scorer = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]


def tensor(array: Any) -> torch.Tensor:
    return torch.from_numpy(np.array(array, np.float32, order="C"))


def constant(value: torch.Tensor) -> torch.Tensor:
    """A term made from the weights alone, as a parameter so that freezing treats it as a weight."""
    return nn.Parameter(value, requires_grad=False)


def plain(section: Any) -> Any:
    """A section of a config in a form that the compiler can read."""
    return SimpleNamespace(**section.to_dict())


class Linear(nn.Module):
    def __init__(self, params: Any) -> None:
        super().__init__()
        self.weight = nn.Parameter(tensor(np.asarray(params["kernel"]).T))
        self.bias = nn.Parameter(tensor(params["bias"])) if "bias" in params else None

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return affine(x, self.weight, self.bias)


def layer_norm(params: Any) -> nn.LayerNorm:
    layer = nn.LayerNorm(len(params["scale"]), eps=1e-5)
    layer.weight, layer.bias = nn.Parameter(tensor(params["scale"])), nn.Parameter(tensor(params["bias"]))
    return layer


def with_neighbours(x: torch.Tensor) -> torch.Tensor:
    """With `sum_taps`, it makes a convolution of width 3 a matrix product, which needs no transposes."""
    return torch.cat([x.roll(1, 1), x, x.roll(-1, 1)], -1)


def sum_taps(taps: torch.Tensor) -> torch.Tensor:
    """With zeros beyond the ends."""
    to_next, own, to_previous = functional.pad(taps, (0, 0, 1, 1)).chunk(3, -1)
    return to_next[:, :-2] + own[:, 1:-1] + to_previous[:, 2:]


class SelfAttention(nn.Module):
    """Fused attention over (batch, tokens, width). Only `tokens` query, where `mask` is true."""

    def __init__(self, params: Any, heads: int) -> None:
        super().__init__()
        self.heads, self.qkv, self.out = heads, Linear(params["qkv"]), Linear(params["out"])

    def forward(self, x: torch.Tensor, tokens: Any = ALL) -> torch.Tensor:
        return self.mix(self.qkv(x), None, tokens)

    def mix(self, qkv: torch.Tensor, mask: torch.Tensor | None, tokens: Any = ALL) -> torch.Tensor:
        q, k, v = qkv.unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        mixed = functional.scaled_dot_product_attention(q[:, :, tokens], k, v, mask)
        return self.out(mixed.transpose(1, 2).flatten(2))


class FeedForward(nn.Module):
    def __init__(
        self, params: Any, dropout: float = 0.0, activation: Callable[..., Any] = functional.gelu
    ) -> None:
        super().__init__()
        self.up, self.down = Linear(params["up"]), Linear(params["down"])
        self.dropout, self.activation = nn.Dropout(dropout), activation

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.down(self.dropout(self.activation(self.up(x))))


class EncoderLayer(nn.Module):
    def __init__(
        self,
        params: Any,
        heads: int,
        dropout: float = 0.0,
        activation: Callable[..., Any] = functional.gelu,
        drops_hidden: bool = True,
    ) -> None:
        super().__init__()
        self.attention = SelfAttention(params["attention"], heads)
        self.mlp = FeedForward(params["mlp"], dropout if drops_hidden else 0.0, activation)
        self.attention_norm, self.mlp_norm = (
            layer_norm(params["attention_norm"]),
            layer_norm(params["mlp_norm"]),
        )
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: torch.Tensor, tokens: Any = ALL) -> torch.Tensor:
        return self.finish(x[:, tokens], self.attention(x, tokens))

    def finish(self, x: torch.Tensor, attended: torch.Tensor) -> torch.Tensor:
        x = self.attention_norm(x + self.dropout(attended))
        return self.mlp_norm(x + self.dropout(self.mlp(x)))
