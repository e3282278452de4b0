"""The throughput benchmark: timed on the devices at hand, or estimated for others by their compiler."""

from jaxtsad.api.bench.measurement import Measurement
from jaxtsad.api.bench.running import bench

__all__ = ["Measurement", "bench"]
