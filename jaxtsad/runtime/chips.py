"""The published memory and peak rates of accelerators, and which one a program is being made for.

The TPUs' figures are those of JAX's own table, `jax.experimental.pallas.tpu.get_tpu_info`. The GPUs' are for
the SXM cards, from the chapter on GPUs in "How to Scale Your Model" (Austin et al., 2025).
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

_GIB = 2**30


class Chip(NamedTuple):
    """One accelerator, which JAX shows as one device.

    Attributes:
        platform: as JAX names it when it lowers a program: "tpu" or "cuda".
        kinds: what `device.device_kind` may be.
        peak_flops: floating-point operations a second, in dense bfloat16 matrix products.
        bandwidth: bytes a second to and from its main memory.
    """

    name: str
    platform: str
    kinds: tuple[str, ...]
    memory_bytes: int
    peak_flops: float
    bandwidth: float


CHIPS = {
    chip.name: chip
    for chip in (
        Chip("v4", "tpu", ("TPU v4",), 32 * _GIB, 275e12, 1.23e12),
        Chip("v5e", "tpu", ("TPU v5 lite", "TPU v5e"), 16 * _GIB, 197e12, 0.82e12),
        Chip("v5p", "tpu", ("TPU v5", "TPU v5p"), 95 * _GIB, 459e12, 2.46e12),
        Chip("v6e", "tpu", ("TPU v6 lite", "TPU v6e"), 32 * _GIB, 920e12, 1.64e12),
        Chip("a100", "cuda", ("NVIDIA A100-SXM4-80GB",), 80 * 10**9, 312e12, 2.0e12),
        Chip("h100", "cuda", ("NVIDIA H100 80GB HBM3",), 80 * 10**9, 990e12, 3.35e12),
        Chip("h200", "cuda", ("NVIDIA H200",), 141 * 10**9, 990e12, 4.8e12),
    )
}

_target: contextvars.ContextVar[Chip | None] = contextvars.ContextVar("target", default=None)


def chip_of(device_kind: str) -> Chip | None:
    """The table's entry for a `device.device_kind`, if it has one."""
    return next((chip for chip in CHIPS.values() if device_kind in chip.kinds), None)


def target_chip() -> Chip | None:
    """The chip of the enclosing `compiling_for` block. Outside one, programs are for the local devices."""
    return _target.get()


@contextlib.contextmanager
def compiling_for(chip: Chip) -> Iterator[None]:
    """A block whose programs are sized for `chip`, which this machine need not have."""
    token = _target.set(chip)
    try:
        yield
    finally:
        _target.reset(token)
