"""Offset subtraction written plainly, to check the others against."""

import jax
import jax.numpy as jnp
import numpy as np


def offset_subtraction(a: jax.Array, b: jax.Array, reach: int = 30) -> jax.Array:
    shifts = np.array([*range(reach + 1), *range(-1, -reach - 1, -1)])
    rows = a.shape[-2]
    sources = np.clip(np.arange(rows)[:, None] + shifts, 0, rows - 1)
    differences = a[..., None, :] - b[..., sources, :]
    return jnp.take_along_axis(differences, abs(differences).argmin(-2, keepdims=True), -2)[..., 0, :]
