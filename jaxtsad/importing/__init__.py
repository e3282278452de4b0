"""Detectors from the checkpoints of the papers' authors. It needs no PyTorch."""

from jaxtsad.importing.detectors import from_torch

__all__ = ["from_torch"]
