"""Offset subtraction, top-k attention and the nearest windows, in XLA and Pallas; and shallow attention."""

from jaxtsad_kernels.dispatch import IMPLEMENTATIONS
from jaxtsad_kernels.nearest import nearest_windows
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.shallow import shallow_attention
from jaxtsad_kernels.topk import topk_attention

__all__ = ["IMPLEMENTATIONS", "nearest_windows", "offset_subtraction", "shallow_attention", "topk_attention"]
