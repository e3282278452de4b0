"""PyTorch forms of the shared layers, each built from our parameters for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional


def tensor(array: Any) -> torch.Tensor:
    return torch.from_numpy(np.array(array, np.float32, order="C"))


def linear(params: Any) -> nn.Linear:
    layer = nn.Linear(*params["kernel"].shape, bias="bias" in params, device="meta")
    layer.weight = nn.Parameter(tensor(np.asarray(params["kernel"]).T))
    if "bias" in params:
        layer.bias = nn.Parameter(tensor(params["bias"]))
    return layer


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
    """Fused attention over (batch, tokens, width). `mask` is true where a query may look."""

    def __init__(self, params: Any, heads: int) -> None:
        super().__init__()
        self.heads, self.qkv, self.out = heads, linear(params["qkv"]), linear(params["out"])

    def forward(self, x: torch.Tensor, mask: torch.Tensor | None = None) -> torch.Tensor:
        q, k, v = self.qkv(x).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        return self.out(functional.scaled_dot_product_attention(q, k, v, mask).transpose(1, 2).flatten(2))


class FeedForward(nn.Module):
    def __init__(
        self, params: Any, dropout: float = 0.0, activation: Callable[..., Any] = functional.gelu
    ) -> None:
        super().__init__()
        self.up, self.down = linear(params["up"]), linear(params["down"])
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

    def forward(self, x: torch.Tensor, mask: torch.Tensor | None = None) -> torch.Tensor:
        x = self.attention_norm(x + self.dropout(self.attention(x, mask)))
        return self.mlp_norm(x + self.dropout(self.mlp(x)))
