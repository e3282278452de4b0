"""Anomaly detection for multivariate time series with diffusion models."""

from jaxtsad.errors import InputError

__all__ = ["InputError"]
