"""Dense layers by either of PyTorch's libraries. Its default, MKL, is slow on some AMD processors."""

from typing import Any

import torch
from torch.nn import functional

_by_one_dnn = False


def use_one_dnn(wanted: bool) -> None:
    global _by_one_dnn
    _by_one_dnn = wanted


def _one_dnn(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None) -> torch.Tensor:
    return torch.ops.mkldnn._linear_pointwise(x, weight, bias, "none", [], "")


# The compiler takes that operator only with frozen weights, so it gets one that it cannot see into.
_opaque = torch.library.custom_op("twins::one_dnn", _one_dnn, mutates_args=())
_opaque.register_fake(lambda x, weight, bias: x.new_empty(*x.shape[:-1], len(weight)))


def _product(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    return (_opaque if torch.compiler.is_compiling() else _one_dnn)(x, weight, bias)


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
