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

from jaxtsad_kernels.padding import pad_to, round_up
from jaxtsad_kernels.target import Target

_GROUP = 8  # Keys in a step. Each one's place in the group rides in its distance's last three bits.
_VECTOR = 16  # Floats in a CPU's widest register.
_CACHED_VALUES = 2**13  # Of the queries that all steps read again.
_MOST_UNROLLED_DEPTH = 64  # Compilation grows with it.


def _distances(columns: Array, group: Array) -> list[Array]:
    """For each key of (problems, group * depth), its distances from (problems, depth, queries)."""
    depth = columns.shape[1]
    if depth > _MOST_UNROLLED_DEPTH:
        return [jnp.sum((columns - key[..., None]) ** 2, 1) for key in jnp.split(group, _GROUP, 1)]
    # The compiler vectorises this reliably only when every term is written out.
    rows = [lax.index_in_dim(columns, d, 1, keepdims=False) for d in range(depth)]
    squares = [lax.square(lax.sub(rows[i % depth], _column(group, i))) for i in range(_GROUP * depth)]
    return [
        functools.reduce(lax.add, squares[first : first + depth]) for first in range(0, len(squares), depth)
    ]


def _column(x: Array, index: int) -> Array:
    return lax.index_in_dim(x, index, 1)


def _search(columns: Array, bounds: list[Array], groups: Array, positions: list[Array]) -> list[Array]:
    integer = jnp.dtype(f"i{columns.dtype.itemsize}")
    distance_bits = jnp.iinfo(integer).max - (_GROUP - 1)  # Without its sign, NaN is beyond infinity.
    like = columns[:, 0]
    infinite = lax.bitcast_convert_type(jnp.full_like(like, jnp.inf), integer)

    def step(state: Any, number: Array) -> tuple[Any, None]:
        best, earlier, winner = state
        group, *places = (lax.dynamic_index_in_dim(x, number, 1, False) for x in (groups, *positions))
        marked = []
        for member, distance in enumerate(_distances(columns, group)):
            bits = lax.bitcast_convert_type(distance, integer) & distance_bits | member
            if places:
                place = _column(places[0], member)
                bits = lax.select((bounds[0] < place) & (place < bounds[1]), infinite, bits)
            marked.append(bits)
        least = functools.reduce(lax.min, marked)
        # The winner is noted a step late, or the compiler would compute the distances once more for it.
        winner = jnp.where(best == earlier, winner, number.astype(jnp.int32) - 1)
        return (lax.select(least < (best & distance_bits), least, best), best, winner), None

    steps = groups.shape[1]
    start = infinite, infinite, jnp.zeros_like(like, jnp.int32)
    (best, earlier, winner), _ = lax.scan(step, start, jnp.arange(steps, dtype=jnp.uint32))
    index = jnp.where(best == earlier, winner, steps - 1) * _GROUP + (best & (_GROUP - 1)).astype(jnp.int32)
    return [lax.bitcast_convert_type(best & distance_bits, like.dtype), jnp.where(best < infinite, index, -1)]


def forward(queries: Array, keys: Array, *rest: Any) -> list[Array]:
    *exclusion, _, target = rest
    (problems, count, depth), length = queries.shape, round_up(keys.shape[1], _GROUP)
    width = _VECTOR // 2 if count in range(_VECTOR // 2 + 1) else round_up(count, _VECTOR)
    if width % 256 == 0:
        width += _VECTOR  # Rows that lie a power of two apart would evict each other from the cache.
    arrays = (
        pad_to(queries.swapaxes(1, 2), width),
        [pad_to(x, width) for x in exclusion[:2]],
        pad_to(keys, length, depth, value=jnp.inf).reshape(problems, -1, _GROUP * depth),
        [pad_to(x, length).reshape(problems, -1, _GROUP) for x in exclusion[2:]],
    )
    return [x[:, :count] for x in _in_tiles(arrays, target)]


def _in_tiles(arrays: Any, target: Target) -> list[Array]:
    """A CPU searches as many problems at a time as its cache holds."""
    problems, depth, width = arrays[0].shape
    # A loop over a partitioned batch would gather it.
    if target.platform != "cpu" or target.partitioned or jax.export.is_symbolic_dim(problems * width):
        return _search(*arrays)
    tiles = -(-problems // max(_CACHED_VALUES // (depth * width), 1))
    padded = round_up(problems, tiles)
    tiled = jax.tree.map(lambda x: pad_to(x, padded, *x.shape[1:]).reshape(tiles, -1, *x.shape[1:]), arrays)
    return [x.reshape(padded, width)[:problems] for x in lax.map(lambda tile: _search(*tile), tiled)]
