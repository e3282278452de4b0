"""Every implementation treats each head of each batch member as a problem of its own."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def precision_for(dtype: Any) -> jax.lax.Precision:
    """Accelerators round float32 products by default, which would change the keys that are kept."""
    return jax.lax.Precision.HIGHEST if dtype.itemsize >= 4 else jax.lax.Precision.DEFAULT


def by_head(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wraps a stage that takes (problems, tokens, depth) and (problems, ratios) arrays."""

    @functools.wraps(function)
    def wrapped(*arguments: Any) -> Any:
        *arrays, counts, target = arguments
        batch, _, heads, _ = arrays[0].shape

        def split(x: jax.Array) -> jax.Array:
            x = jnp.broadcast_to(x[:, None], (batch, heads, len(counts))) if x.ndim == 2 else x.swapaxes(1, 2)
            return x.reshape(batch * heads, *x.shape[2:])

        def join(x: jax.Array) -> jax.Array:
            x = x.reshape(batch, heads, *x.shape[1:])
            return x.sum(1) if x.ndim == 3 else x.swapaxes(1, 2)

        return jax.tree.map(join, function(*map(split, arrays), counts, target))

    return wrapped
