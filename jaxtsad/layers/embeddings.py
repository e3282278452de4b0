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
