"""Random numbers from a hash of each cell's index.

A dozen integer operations fuse into whatever uses them, where Threefry costs ten times as many and a
loop of its own on CPU. They serve as dropout masks and diffusion noise, not as cryptography.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu


def _mix(bits: jax.Array) -> jax.Array:
    """MurmurHash3's finaliser: each input bit flips each output bit half the time."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def stored(draw: Any) -> Any:
    """Makes an accelerator compute `draw` once. It would otherwise compile and run the hash in each use."""
    return draw if on_cpu() else jax.lax.optimization_barrier(draw)


def random_bits(key: jax.Array, shape: tuple[int, ...], salt: int | jax.Array = 0) -> jax.Array:
    """Uniform uint32 values. Each `salt` gives an independent draw, so a key needs no splitting."""
    words = jax.random.key_data(key)
    stream = _mix(words[-1] + _mix(jnp.asarray(salt, jnp.uint32) + np.uint32(0x9E3779B9)))
    stream, mask = stored((stream, words[0] + stream * np.uint32(0x9E3779B9)))
    cells = jax.lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
    return _mix(_mix(cells + stream) ^ mask)


def uniform(key: jax.Array, shape: tuple[int, ...], salt: int | jax.Array = 0) -> jax.Array:
    """Uniform float32 values strictly between 0 and 1."""
    return ((random_bits(key, shape, salt) >> 9).astype(jnp.int32) + 0.5) * 2.0**-23


def _inverse_normal(shares: jax.Array) -> jax.Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * shares - 1)


def normal(key: jax.Array, shape: tuple[int, ...], salt: int | jax.Array = 0) -> jax.Array:
    """Standard normal float32 values."""
    if not on_cpu():
        return stored(_inverse_normal(uniform(key, shape, salt)))
    # In one long row and apart from its uses, the loop is vectorised however few the channels are.
    return unfused(_inverse_normal, uniform(key, (math.prod(shape),), salt)).reshape(shape)


def integers(key: jax.Array, shape: tuple[int, ...], high: int | jax.Array, salt: int = 0) -> jax.Array:
    """Uniform int32 values from 0 to `high - 1`."""
    return (random_bits(key, shape, salt) % jnp.asarray(high, jnp.uint32)).astype(jnp.int32)
