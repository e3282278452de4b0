"""The nearest windows on tiles of (some keys, some queries), which TPU and Triton share.

They use no matrix unit: it would round float32, or lose small distances to cancellation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.padding import LANES, pad_to, round_up

_NO_INDEX = 2**31 - 1
_STEP_OPERATIONS = 500 * 4096  # An allowance of 500 cycles for starting a step of the grid.


class Tiles(NamedTuple):
    """The operator on one back end.

    Attributes:
        start: a function of `launch.py`.
        height: the keys in a tile.
        width: `queries -> queries in a tile`.
    """

    start: Callable[..., Any]
    height: int
    width: Callable[[int], int]

    def _kernel(self, columns: Any, table: Any, *refs: Any) -> None:
        *bounds, distance_out, index_out = refs
        depth, shape = columns.shape[0], (self.height, columns.shape[1])

        def step(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            first = pl.multiple_of(number * self.height, self.height)
            distance = jnp.zeros(shape, jnp.float32)
            for d in range(depth):
                key = lax.bitcast_convert_type(table[pl.ds(first, self.height), d : d + 1], jnp.float32)
                difference = columns[d : d + 1, :] - key
                distance += difference * difference
            nearer = distance < found[0]
            if bounds:
                place = jnp.broadcast_to(table[pl.ds(first, self.height), depth : depth + 1], shape)
                nearer &= (place <= bounds[0][...]) | (place >= bounds[1][...])
            return jnp.where(nearer, distance, found[0]), jnp.where(nearer, first, found[1])

        start = jnp.full(shape, jnp.inf, jnp.float32), jnp.zeros(shape, jnp.int32)
        best, firsts = lax.fori_loop(jnp.int32(0), jnp.int32(table.shape[0] // self.height), step, start)
        least = jnp.min(best, axis=0, keepdims=True)
        indices = jnp.where(best == least, firsts + lax.broadcasted_iota(jnp.int32, shape, 0), _NO_INDEX)
        distance_out[...] = least
        index_out[...] = jnp.where(least < jnp.inf, jnp.min(indices, axis=0, keepdims=True), -1)

    def forward(self, queries: Array, keys: Array, *rest: Any) -> list[Array]:
        *exclusion, _, target = rest
        problems, count, depth = queries.shape
        tile, height = self.width(count), round_up(keys.shape[1], self.height)
        length = round_up(count, tile)
        # A TPU pads a row to 128 lanes, so a key's position shares its row. Integers keep both intact.
        bits = lax.bitcast_convert_type(pad_to(keys, height, depth, value=jnp.inf), jnp.int32)
        table = jnp.concatenate([bits, *(pad_to(x, height)[..., None] for x in exclusion[2:])], 2)
        bounds = [pad_to(x, length)[:, None] for x in exclusion[:2]]

        def by_query(rows: int) -> pl.BlockSpec:
            return pl.BlockSpec((None, rows, tile), lambda i, j: (i, 0, j))

        whole = pl.BlockSpec((None, *table.shape[1:]), lambda i, j: (i, 0, 0))
        cost = pl.CostEstimate(
            flops=problems * length * height * (3 * depth + 3 + 4 * bool(bounds))
            + problems * (length // tile) * _STEP_OPERATIONS,
            transcendentals=0,
            bytes_accessed=4 * problems * (length * (depth + len(bounds) + 2) + height * LANES),
        )
        results = self.start(
            self._kernel,
            target,
            grid=(problems, length // tile),
            in_specs=[by_query(depth), whole, *[by_query(1)] * len(bounds)],
            out_shape=[jax.ShapeDtypeStruct((problems, 1, length), dtype) for dtype in ("float32", "int32")],
            out_specs=[by_query(1)] * 2,
            cost_estimate=cost,
        )(pad_to(queries.swapaxes(1, 2), length), table, *bounds)
        return [x[:, 0, :count] for x in results]
