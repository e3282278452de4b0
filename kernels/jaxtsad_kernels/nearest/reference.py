"""The nearest windows written plainly, to check the others against."""

import jax
import jax.numpy as jnp


def nearest_windows(
    queries: jax.Array, keys: jax.Array, allowed: jax.Array | bool = True
) -> tuple[jax.Array, jax.Array]:
    """`allowed` is (..., queries, keys)."""
    squares = jnp.sum((queries[..., :, None, :] - keys[..., None, :, :]) ** 2, -1)
    squares = jnp.where(allowed, squares, jnp.inf)
    index = squares.argmin(-1)
    distance = jnp.take_along_axis(squares, index[..., None], -1)[..., 0]
    return distance, jnp.where(distance < jnp.inf, index, -1)
