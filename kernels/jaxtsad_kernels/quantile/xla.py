"""Bisection on the floats' ordered bits: each step counts the values below a guess, in every window at once.

The blocks lie along the vector axis, so a window is a sum of shifted slices, and is never gathered.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtsad_kernels.cpu import as_one_kernel, is_tiled
from jaxtsad_kernels.target import Target

Windows = Sequence[tuple[int, int]]


def _ordered(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ np.int32(2**31 - 1), bits)


def _counts(windows: Windows, size: int, keys: Array, place: Array, guess: Array) -> list[Array]:
    """For each window, how many (..., blocks) keys at some `place` of their block are below `guess`."""
    first = keys.shape[-1] - len(guess)

    def below(lag: int) -> Array:
        return (keys[..., first - lag : first - lag + len(guess)] < guess).astype(jnp.int32)

    counts, total, counted = [], jnp.zeros((), jnp.int32), 0
    for length, _ in windows:
        whole, rest = divmod(length, size)
        total, counted = functools.reduce(jnp.add, map(below, range(counted, whole)), total), whole
        counts.append(total + below(whole) * (place >= size - rest) if rest else total)
    return counts


def _bisect(windows: Windows, place_by_place: bool, blocks: Array) -> Array:
    keys, (count, size) = _ordered(blocks.T.view(jnp.int32)), blocks.shape
    places, incomplete = jnp.arange(size), -(-windows[-1][0] // size) - 1

    def counts(guess: Array) -> list[Array]:
        if not place_by_place:
            return [each.sum(0) for each in _counts(windows, size, keys, places[:, None], guess)]

        def add(sums: list[Array], row: tuple[Array, Array]) -> tuple[list[Array], None]:
            return jax.tree.map(jnp.add, sums, _counts(windows, size, *row, guess)), None

        return lax.scan(add, [0 * guess] * len(windows), (keys, places))[0]

    def try_bit(found: Array, bit: Array) -> tuple[Array, None]:
        within = [below <= rank for below, (_, rank) in zip(counts(found + bit), windows, strict=True)]
        return jnp.where(functools.reduce(jnp.logical_and, within), found + bit, found), None

    bits = (1 << np.arange(31, -1, -1)).astype(np.int32)
    found = lax.scan(try_bit, jnp.full(count - incomplete, bits[0]), jnp.asarray(bits))[0]
    return jnp.pad(_ordered(found).view(jnp.float32), (incomplete, 0), constant_values=jnp.nan)


def forward(blocks: Array, windows: Windows, target: Target) -> Array:
    bisect = jax.vmap(functools.partial(_bisect, windows, is_tiled(target)))
    return (as_one_kernel(bisect) if is_tiled(target) else bisect)(blocks)
