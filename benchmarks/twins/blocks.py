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


def gelu(x: torch.Tensor) -> torch.Tensor:
    return functional.gelu(x, approximate="tanh")


class SelfAttention(nn.Module):
    """Fused attention over (batch, tokens, width). `mask` is true where a query may look."""

    def __init__(self, params: Any, heads: int) -> None:
        super().__init__()
        self.heads, self.qkv, self.out = heads, linear(params["qkv"]), linear(params["out"])

    def forward(self, x: torch.Tensor, mask: torch.Tensor | None = None) -> torch.Tensor:
        q, k, v = self.qkv(x).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        return self.out(functional.scaled_dot_product_attention(q, k, v, mask).transpose(1, 2).flatten(2))


class FeedForward(nn.Module):
    def __init__(self, params: Any, dropout: float = 0.0, activation: Callable[..., Any] = gelu) -> None:
        super().__init__()
        self.up, self.down = linear(params["up"]), linear(params["down"])
        self.dropout, self.activation = nn.Dropout(dropout), activation

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.down(self.dropout(self.activation(self.up(x))))


class EncoderLayer(nn.Module):
    def __init__(
        self, params: Any, heads: int, dropout: float = 0.0, activation: Callable[..., Any] = gelu
    ) -> None:
        super().__init__()
        self.attention = SelfAttention(params["attention"], heads)
        self.mlp = FeedForward(params["mlp"], dropout, activation)
        self.attention_norm, self.mlp_norm = (
            layer_norm(params["attention_norm"]),
            layer_norm(params["mlp_norm"]),
        )
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: torch.Tensor, mask: torch.Tensor | None = None) -> torch.Tensor:
        x = self.attention_norm(x + self.dropout(self.attention(x, mask)))
        return self.mlp_norm(x + self.dropout(self.mlp(x)))
