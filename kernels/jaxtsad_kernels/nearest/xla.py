"""The nearest windows as a loop over a few keys at a time, each step one fused pass along the queries.

A matrix product would write every distance to memory and read it again, and would lose the small ones to
cancellation. Here they stay in registers. They are compared as integers, which have the same order, and whose
minimum takes a CPU one instruction.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtsad_kernels.cpu import as_one_kernel, is_tiled
from jaxtsad_kernels.padding import pad_to, round_up
from jaxtsad_kernels.target import Target

_CPU_GROUP, _GROUP = 2, 8  # Keys in a step. A CPU holds two in its registers.
_VECTOR = 8
_MOST_UNROLLED_DEPTH = 64  # Compilation grows with it.


def _distance(columns: Array, key: Array) -> Array:
    """From (depth, queries) to one key."""
    if len(columns) > _MOST_UNROLLED_DEPTH:
        return jnp.sum((columns - key[:, None]) ** 2, 0)
    # The compiler vectorises this reliably only when every term is written out.
    terms = zip(jnp.unstack(columns), jnp.unstack(key), strict=True)
    return functools.reduce(lax.add, (lax.square(lax.sub(row, value)) for row, value in terms))


def _search(indexed: bool, columns: Array, groups: Array, *exclusion: Array) -> Array:
    """One problem's least distances as integers, or their keys' indices. `groups` has each step's keys."""
    integer, size = jnp.dtype(f"i{columns.dtype.itemsize}"), groups.shape[1]
    infinite = lax.bitcast_convert_type(jnp.full_like(columns[0], jnp.inf), integer)

    def step(found: tuple[Array, Array], number: Array) -> tuple[Any, None]:
        (best, index), group = found, lax.dynamic_index_in_dim(groups, number, keepdims=False)
        for member, key in enumerate(jnp.unstack(group)):
            # Without its sign, NaN is beyond infinity.
            bits = lax.bitcast_convert_type(_distance(columns, key), integer) & jnp.iinfo(integer).max
            if exclusion:
                after, before, places = exclusion
                place = lax.dynamic_index_in_dim(places, number, keepdims=False)[member]
                bits = lax.select((after < place) & (place < before), infinite, bits)
            if indexed:
                index = jnp.where(bits < best, number.astype(jnp.int32) * size + member, index)
            best = lax.min(bits, best)
        return (best, index), None

    start = infinite, jnp.full_like(infinite, -1, jnp.int32)
    return lax.scan(step, start, jnp.arange(len(groups), dtype=jnp.uint32))[0][indexed]


def _one_by_one(indexed: bool, overlaps: Array, *arrays: Array) -> Array:
    """A CPU takes a problem at a time, and tests no positions where no key is near any query."""

    def search(overlap: Array, *own: Array) -> Array:
        if len(own) == 2:
            return _search(indexed, *own)
        return lax.cond(overlap, lambda: _search(indexed, *own), lambda: _search(indexed, *own[:2]))

    return lax.map(lambda problem: search(*problem), (overlaps, *arrays))


def forward(queries: Array, keys: Array, *rest: Any) -> list[Array]:
    *exclusion, _, target = rest
    size, (problems, count, depth) = _CPU_GROUP if is_tiled(target) else _GROUP, queries.shape
    length, width = round_up(keys.shape[1], size), round_up(count, _VECTOR)
    arrays = (
        pad_to(queries.swapaxes(1, 2), width),
        pad_to(keys, length, depth, value=jnp.inf).reshape(problems, -1, size, depth),
        *(pad_to(x, width) for x in exclusion[:2]),
        *(pad_to(x, length).reshape(problems, -1, size) for x in exclusion[2:]),
    )
    # Two searches, so that the one whose result is not used is dropped.
    bits, index = (_searched(indexed, arrays, exclusion, target)[:, :count] for indexed in (False, True))
    return [lax.bitcast_convert_type(bits, queries.dtype), index]


def _searched(indexed: bool, arrays: tuple[Array, ...], exclusion: list[Array], target: Target) -> Array:
    if not is_tiled(target):
        return jax.vmap(functools.partial(_search, indexed))(*arrays)
    overlaps = jnp.zeros(arrays[0].shape[0], bool)
    if exclusion:
        after, before, places = exclusion
        overlaps = ((after < places.max(1, keepdims=True)) & (before > places.min(1, keepdims=True))).any(1)
    return as_one_kernel(functools.partial(_one_by_one, indexed))(overlaps, *arrays)
