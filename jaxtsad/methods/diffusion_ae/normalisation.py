"""Group normalisation with one group, with or without a SiLU after it.

A U-Net has dozens of these in a few shapes. With both directions written out and kept apart from their
neighbours, each shape is compiled once.
"""

import functools

import jax
import jax.numpy as jnp

from jaxtsad_kernels.cpu import unfused
from jaxtsad_kernels.platforms import on_cpu

EPSILON = 1e-5


def _moments(cells: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean, and one over the deviation."""
    mean = cells.mean(dtype=jnp.float32)
    return mean, jax.lax.rsqrt(jnp.mean((cells - mean) ** 2) + EPSILON)


def _forward(cells: jax.Array, scale: jax.Array, bias: jax.Array, silu: bool) -> tuple[jax.Array, ...]:
    mean, factor = _moments(cells)
    x = (cells - mean) * factor * scale[:, None] + bias[:, None]
    return (x * jax.lax.logistic(x) if silu else x).astype(cells.dtype), mean, factor


def _backward(saved: tuple[jax.Array, ...], of_output: jax.Array, silu: bool) -> tuple[jax.Array, ...]:
    cells, scale, bias, mean, factor = saved
    standard, of_x = (cells - mean) * factor, of_output.astype(jnp.float32)
    if silu:
        x = standard * scale[:, None] + bias[:, None]
        gate = jax.lax.logistic(x)
        of_x *= gate * (1 + x * (1 - gate))
    of_scale, of_bias = (of_x * standard).sum(1), of_x.sum(1)
    shared = ((of_bias * scale).sum() + standard * (of_scale * scale).sum()) / cells.size
    return ((of_x * scale[:, None] - shared) * factor).astype(cells.dtype), of_scale, of_bias


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def _normalise_on_cpu(cells: jax.Array, scale: jax.Array, bias: jax.Array, silu: bool) -> jax.Array:
    return _saving(cells, scale, bias, silu)[0]


def _saving(cells: jax.Array, scale: jax.Array, bias: jax.Array, silu: bool) -> tuple[jax.Array, tuple]:
    output, *moments = unfused(_forward, cells, scale, bias, silu=silu)
    return output, (cells, scale, bias, *moments)


_normalise_on_cpu.defvjp(
    _saving, lambda silu, saved, of_output: unfused(_backward, saved, of_output, silu=silu)
)


def normalise(cells: jax.Array, scale: jax.Array, bias: jax.Array, silu: bool) -> jax.Array:
    """Of an `Image`'s cells, with float32 statistics, and a scale and a bias for each feature."""
    if on_cpu():
        return _normalise_on_cpu(cells, scale, bias, silu)
    standard = jax.nn.standardize(cells.astype(jnp.float32), (0, 1, 2), epsilon=EPSILON)
    x = standard * scale[:, None, None] + bias[:, None, None]
    return (jax.nn.silu(x) if silu else x).astype(cells.dtype)
