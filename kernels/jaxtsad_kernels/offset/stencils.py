"""Offset subtraction as stencils along the rows, which all three Pallas back ends share.

Batch and channels together fill the lanes, so any channel count is dense. The backward pass repeats the
search, then lets each row of `b` collect from the rows that chose it, so no two steps write to one place.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.padding import LANES, pad_to, round_up, zeros_laid_out_as
from jaxtsad_kernels.target import Target

Read = Callable[[int, Any], jax.Array]  # (which of two inputs, shift in rows) -> a tile of it


def _search(read: Read, reach: int) -> tuple[jax.Array, jax.Array]:
    a = read(0, 0)

    def step(number: jax.Array, best: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        shift = jnp.where(number <= reach, number, reach - number)
        difference = a - read(1, shift)
        nearer = abs(difference) < abs(best[0])
        return jnp.where(nearer, difference, best[0]), jnp.where(nearer, shift.astype(a.dtype), best[1])

    return lax.fori_loop(1, 2 * reach + 1, step, (a - read(1, 0), zeros_laid_out_as(a)))


def _collect(read: Read, reach: int) -> jax.Array:
    def step(number: jax.Array, total: jax.Array) -> jax.Array:
        chose_this_row = read(0, number - reach) == (reach - number).astype(total.dtype)
        return total + jnp.where(chose_this_row, read(1, number - reach), 0.0)

    return lax.fori_loop(0, 2 * reach + 1, step, zeros_laid_out_as(read(0, 0)))


def _extend(x: jax.Array, rows: int, mode: str = "constant") -> jax.Array:
    return jnp.pad(x.astype(jnp.float32), ((0, 0), (rows, rows), (0, 0)), mode)


class Stencils(NamedTuple):
    """The operator on one back end.

    Attributes:
        tile: the rows that a grid step computes.
        launch: `(compute, inputs, out_shape, tile, target) -> output`. Arrays are (blocks, rows, LANES), and
            `compute(load)` gives an output tile, where `load(input, offset)` is the input's tile that
            starts `offset` rows further on.
    """

    tile: int
    launch: Callable[..., jax.Array]

    def _apply(
        self, stencil: Callable[[Read], jax.Array], extended: Sequence[jax.Array], reach: int, target: Target
    ) -> jax.Array:
        batch, length, channels = extended[0].shape
        rows = length - 2 * reach
        tiled, lanes = round_up(rows, self.tile), round_up(batch * channels, LANES)

        def to_lanes(x: jax.Array) -> jax.Array:
            x = pad_to(x.swapaxes(0, 1).reshape(length, -1), round_up(tiled + 2 * reach, 8), lanes)
            return x.reshape(len(x), -1, LANES).swapaxes(0, 1)

        def compute(load: Read) -> jax.Array:
            return stencil(lambda which, shift: load(which, reach + shift))

        out_shape = jax.ShapeDtypeStruct((lanes // LANES, tiled, LANES), jnp.float32)
        out = self.launch(compute, [to_lanes(x) for x in extended], out_shape, self.tile, target)
        out = out.swapaxes(0, 1).reshape(tiled, lanes)[:rows, : batch * channels]
        return out.reshape(rows, batch, channels).swapaxes(0, 1)

    def forward(self, a: jax.Array, b: jax.Array, reach: int, target: Target) -> jax.Array:
        extended = _extend(a, reach), _extend(b, reach, "edge")
        return self._apply(lambda read: _search(read, reach)[0], extended, reach, target)

    def backward(
        self, a: jax.Array, b: jax.Array, cotangent: jax.Array, reach: int, target: Target
    ) -> list[jax.Array]:
        extended = _extend(a, reach), _extend(b, reach, "edge")
        shift = self._apply(lambda read: _search(read, reach)[1], extended, reach, target)
        sent = _extend(shift, 2 * reach), _extend(-cotangent, 2 * reach)
        collected = self._apply(lambda read: _collect(read, reach), sent, reach, target)
        before, inside, after = jnp.split(collected, [reach, reach + b.shape[1]], axis=1)
        return [cotangent, inside.at[:, 0].add(before.sum(1)).at[:, -1].add(after.sum(1))]


def in_blocks(start: Callable[..., Any]) -> Callable[..., jax.Array]:
    """A `Stencils.launch` for a back end that hands each step its blocks: here, all rows of some lanes."""

    def launch(
        compute: Callable[[Read], jax.Array],
        inputs: list[jax.Array],
        out_shape: Any,
        tile: int,
        target: Target,
    ) -> jax.Array:
        def kernel(*refs: Any) -> None:
            first = pl.program_id(1) * tile
            refs[-1][...] = compute(lambda which, offset: refs[which][pl.ds(first + offset, tile), :])

        return start(
            kernel,
            target,
            out_shape=out_shape,
            grid=(out_shape.shape[0], out_shape.shape[1] // tile),
            in_specs=[pl.BlockSpec((None, *x.shape[1:]), lambda i, j: (i, 0, 0)) for x in inputs],
            out_specs=pl.BlockSpec((None, tile, LANES), lambda i, j: (i, j, 0)),
        )(*inputs)

    return launch
