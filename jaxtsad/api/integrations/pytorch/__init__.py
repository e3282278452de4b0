"""Detectors from the checkpoints of the papers' authors. It needs no PyTorch."""

from jaxtsad.api.integrations.pytorch.detectors import from_torch
