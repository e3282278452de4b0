"""Offset subtraction, top-k attention and the nearest windows, in XLA and as Pallas kernels."""

from jaxtsad_kernels.dispatch import IMPLEMENTATIONS
from jaxtsad_kernels.nearest import nearest_windows
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.topk import topk_attention

__all__ = ["IMPLEMENTATIONS", "nearest_windows", "offset_subtraction", "topk_attention"]
