"""Joining small parameters into one vector for the optimiser.

Each array costs the update several kernels to compile and launch, and a network has hundreds of small ones.
"""

from collections.abc import Callable

import jax
from jax.flatten_util import ravel_pytree

from jaxtsad.methods.record import Params

_SMALL = 2**15  # Beyond this, the copy costs more than the kernels.


def bundle(params: Params) -> tuple[list[jax.Array], Callable[[list[jax.Array]], Params]]:
    """The small arrays as one vector, then the large ones; and the function that undoes it."""
    leaves, structure = jax.tree.flatten(params)
    vector, unravel = ravel_pytree([leaf for leaf in leaves if leaf.size < _SMALL])

    def unbundle(arrays: list[jax.Array]) -> Params:
        small, large = iter(unravel(arrays[0])), iter(arrays[1:])
        return jax.tree.unflatten(
            structure, [next(small if leaf.size < _SMALL else large) for leaf in leaves]
        )

    return [vector, *(leaf for leaf in leaves if leaf.size >= _SMALL)], unbundle
