"""Offset subtraction and top-k attention, in XLA and as Pallas kernels."""

from jaxtsad_kernels.dispatch import IMPLEMENTATIONS
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.topk import topk_attention

__all__ = ["IMPLEMENTATIONS", "offset_subtraction", "topk_attention"]
