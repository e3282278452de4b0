"""The most floating-point operations that some devices can do in a second."""

import functools

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtsad.api.bench.timing import rate_of
from jaxtsad.runtime.chips import chip_of
from jaxtsad.runtime.sharding import SPLIT, compiler_options, place


@functools.cache
def peak_flops(mesh: Mesh) -> float:
    """From the table of chips. Devices that it lacks each multiply two large matrices, all at once."""
    device = mesh.devices.flat[0]
    if chip := chip_of(device.device_kind):
        return chip.peak_flops * mesh.size
    side, dtype = (1024, np.float32) if device.platform == "cpu" else (8192, jax.numpy.bfloat16)
    # Real numbers, since a GPU multiplies zeros faster.
    matrix = np.random.default_rng(0).standard_normal((side, side), np.float32).astype(dtype)
    matrices = place(np.tile(matrix, (mesh.size, 1)), mesh, SPLIT)
    square = jax.shard_map(lambda own: own @ own, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT)
    product = jax.jit(square, compiler_options=compiler_options(mesh))
    return rate_of(lambda: product(matrices), 2 * side**3 * mesh.size).range[1]
