"""Dense layers by either of PyTorch's libraries. Its default, MKL, is slow on some AMD processors."""

from typing import Any

import torch
from torch.nn import functional

_by_one_dnn = False


def use_one_dnn(wanted: bool) -> None:
    global _by_one_dnn
    _by_one_dnn = wanted


def _product(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "none", [], "")


class _OneDnnAffine(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None
    ) -> torch.Tensor:
        context.save_for_backward(x, weight)
        return _product(x, weight, bias)

    @staticmethod
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        (x, weight), needed = context.saved_tensors, context.needs_input_grad
        rows, of_rows = x.flatten(0, -2), cotangent.flatten(0, -2)
        return (
            _product(cotangent, weight.T) if needed[0] else None,
            _product(of_rows.T, rows.T) if needed[1] else None,
            of_rows.sum(0) if needed[2] else None,
        )


def affine(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    """`functional.linear`."""
    if not _by_one_dnn:
        return functional.linear(x, weight, bias)
    return (_OneDnnAffine.apply if torch.is_grad_enabled() else _product)(x, weight, bias)
