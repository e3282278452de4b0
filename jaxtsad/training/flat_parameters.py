"""Joining small parameters into one vector for the optimiser.

Each array costs the update several kernels to compile and launch, and a network has hundreds of small ones.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxtsad.methods.record import Params
from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

_SMALL = 2**15  # Beyond this, the copy costs more than the kernels.


def _cut_at(vector: jax.Array, first: jax.Array, size: int) -> jax.Array:
    return jax.lax.dynamic_slice_in_dim(vector, first, size)


def _cut(vector: jax.Array, first: int, size: int) -> jax.Array:
    if not on_cpu():
        return vector[first : first + size]
    # With its place as an argument, each size is compiled once.
    return unfused(_cut_at, vector, jax.lax.optimization_barrier(np.uint32(first)), size=size)


def bundle(params: Params) -> tuple[list[jax.Array], Callable[[list[jax.Array]], Params]]:
    """The small arrays as one vector, then the large ones; and the function that undoes it."""
    leaves, structure = jax.tree.flatten(params)
    vector = ravel_pytree([leaf for leaf in leaves if leaf.size < _SMALL])[0]

    def unbundle(arrays: list[jax.Array]) -> Params:
        large, first, restored = iter(arrays[1:]), 0, []
        for leaf in leaves:
            if leaf.size >= _SMALL:
                restored.append(next(large))
                continue
            restored.append(_cut(arrays[0], first, leaf.size).reshape(leaf.shape).astype(leaf.dtype))
            first += leaf.size
        return jax.tree.unflatten(structure, restored)

    return [vector, *(leaf for leaf in leaves if leaf.size >= _SMALL)], unbundle
