"""The block recurrence on tiles of columns, which TPU and Triton share. The state stays in registers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.padding import pad_to, round_up
from jaxtsad_kernels.recurrence.reference import OfRows

# An allowance for a step like the default detector's, in cycles of 4,096 vector operations: each block waits
# for the one before it, through a square root, divisions, the sums over rows and an exponential.
_WAITING_CYCLES, _OPERATIONS_A_CELL = 120, 24


class Tiles(NamedTuple):
    """The operator on one back end.

    Attributes:
        start: a function of `launch.py`. The grid's second axis runs in order.
        width: the columns in a tile.
        group: `(blocks, rows) -> blocks in a step of the grid`.
    """

    start: Callable[..., Any]
    width: int
    group: Callable[[int, int], int]

    def forward(self, blocks: Array, state: Array, constants: Array, step: Any, target: Any) -> Array:
        (problems, count, rows, columns), fields = blocks.shape, state.shape[1]
        group, tiles = self.group(count, rows), pl.cdiv(columns, self.width)
        length, padded = round_up(count, group), tiles * self.width

        def place(step: Array) -> tuple[Array, Array]:
            return lax.div(step, jnp.int32(tiles)), lax.rem(step, jnp.int32(tiles))

        def by_block(height: int) -> pl.BlockSpec:
            return pl.BlockSpec(
                (None, group, height, self.width), lambda i, j: (place(i)[0], j, 0, place(i)[1])
            )

        def whole(height: int) -> pl.BlockSpec:
            return pl.BlockSpec((None, height, self.width), lambda i, j: (place(i)[0], 0, place(i)[1]))

        shapes = [(problems, length, fields, padded), (problems, fields, padded)]
        steps, cells = problems * tiles * length, round_up(rows, 8) * self.width
        cost = pl.CostEstimate(
            flops=steps * (4096 * _WAITING_CYCLES + _OPERATIONS_A_CELL * cells),
            transcendentals=0,
            bytes_accessed=4 * steps * (cells + 8 * self.width),
        )
        before, _ = self.start(
            functools.partial(_kernel, step),
            target,
            grid=(problems * tiles, length // group),
            in_specs=[by_block(rows), whole(fields), whole(constants.shape[1])],
            out_shape=[jax.ShapeDtypeStruct(shape, "float32") for shape in shapes],
            out_specs=[by_block(fields), whole(fields)],
            cost_estimate=cost,
        )(pad_to(blocks, length, rows, padded), *(pad_to(x, padded, value=1) for x in (state, constants)))
        return before[:, :count, :, :columns]


def _rows(table: Any) -> list[Array]:
    return [table[row : row + 1, :] for row in range(table.shape[0])]


def _kernel(step: Any, blocks: Any, first: Any, constants: Any, before: Any, carried: Any) -> None:
    fixed = _rows(constants)

    def advance(number: Array, state: list[Array]) -> list[Array]:
        for field, row in enumerate(state):
            before[number, field : field + 1, :] = row
        if isinstance(step, OfRows):
            rows = [blocks[number, row : row + 1, :] for row in range(blocks.shape[1])]
            return list(step.step(fixed, state, rows))
        block = blocks[number]
        return list(step(fixed, state, lambda terms: [term.sum(0, keepdims=True) for term in terms(block)]))

    start = lax.cond(pl.program_id(1) == 0, lambda: _rows(first), lambda: _rows(carried))
    for field, row in enumerate(lax.fori_loop(0, blocks.shape[0], advance, start)):
        carried[field : field + 1, :] = row
