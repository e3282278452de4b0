"""Fixed codes for positions and diffusion steps."""

import jax
import jax.numpy as jnp
import numpy as np


def sinusoidal(positions: jax.Array | np.ndarray, width: int) -> jax.Array:
    """(..., width) sines, then cosines, of `positions` at wavelengths from 2 pi to 10,000 x 2 pi."""
    pairs = (width + 1) // 2
    frequencies = np.float32(10_000.0) ** -(np.arange(pairs, dtype=np.float32) / pairs)
    angles = jnp.asarray(positions, jnp.float32)[..., None] * frequencies
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], -1)[..., :width]


def position_code(rows: int, width: int, simplified: bool) -> jax.Array:
    """(rows, width): each sine beside its cosine (Vaswani et al., 2017), unless `simplified`."""
    if simplified:
        return sinusoidal(np.arange(rows), width)
    angles = np.arange(rows)[:, None] * 10_000.0 ** -(np.arange(width) // 2 * 2 / width)
    return jnp.asarray(np.where(np.arange(width) % 2, np.cos(angles), np.sin(angles)), jnp.float32)


def step_code(steps: jax.Array | np.ndarray, width: int, simplified: bool) -> jax.Array:
    """(..., width) codes of steps from 1. Unless `simplified`, step 1 is 0 and the last frequency 1e-4."""
    if simplified:
        return sinusoidal(steps, width)
    frequencies = np.geomspace(1, 1e-4, (width + 1) // 2).astype(np.float32)
    angles = (jnp.asarray(steps, jnp.float32)[..., None] - 1) * frequencies
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], -1)[..., :width]
