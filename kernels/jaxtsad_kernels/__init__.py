"""The operators that the detectors spend their time in, in XLA and in Pallas."""

from jaxtsad_kernels.dispatch import IMPLEMENTATIONS
from jaxtsad_kernels.nearest import nearest_windows
from jaxtsad_kernels.offset import offset_subtraction
from jaxtsad_kernels.phase import phase_locked_loop
from jaxtsad_kernels.quantile import sliding_rank
from jaxtsad_kernels.recurrence import block_recurrence
from jaxtsad_kernels.shallow import shallow_attention
from jaxtsad_kernels.topk import topk_attention

__all__ = [
    "IMPLEMENTATIONS",
    "block_recurrence",
    "nearest_windows",
    "offset_subtraction",
    "phase_locked_loop",
    "shallow_attention",
    "sliding_rank",
    "topk_attention",
]
