"""Dropout with a cheap mask."""

import zlib

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.layers.hashing import random_bits, stored


class Dropout(nn.Module):
    """Drops cells when given a key. Its path salts the mask, so one key serves a whole network."""

    rate: float

    def __call__(self, x: jax.Array, key: jax.Array | None) -> jax.Array:
        if key is None or self.rate == 0:
            return x
        salt = zlib.crc32("/".join(self.path).encode()) >> 1
        kept = stored(random_bits(key, x.shape, salt) >= np.uint32(self.rate * 2**32))
        return jnp.where(kept, x / (1 - self.rate), 0)
