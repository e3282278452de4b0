"""The TPU kernel that plain and top-k attention share. Scores never leave the chip.

Arrays stay (problems, tokens, heads x depth), as the projections make them, so nothing is transposed in
memory. A step takes the heads that fill 128 lanes. It stacks a copy of the queries for each head, with the
other heads' lanes at zero, so that one product with the keys gives all their scores side by side. Keys then
lie along the sublanes, and a sum over them adds whole registers.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.attention import on_chip
from jaxtsad_kernels.costs import on_tpu_with_cost
from jaxtsad_kernels.padding import LANES, pad_to, round_up
from jaxtsad_kernels.target import Target

# From (keys, lanes) scores, which are minus infinity for padding, and a problem's (1, lanes) row of further
# numbers, to what multiplies the values.
Weigh = Callable[[Array, Array], Array]

_MOST_KEYS = 512  # What fits in 16 MiB of vector memory, with the two sizes below.
_TILE_VALUES = 2**17  # Of a tile of scores, or of stacked queries.
_LEAST_DEPTH = 8  # Shallower heads are padded, so that a step stacks at most 16.
_BLOCK_BYTES = 2**18  # Of each array, in one step of the grid.


class _Layout(NamedTuple):
    """The arrays' sizes, and the `lanes` of width and the `rows` of queries that a tile takes."""

    queries: int
    keys: int
    width: int
    depth: int
    lanes: int
    rows: int
    precision: lax.Precision

    def load(self, ref: Any, problem: Array, first_row: Any, count: int, group: Array) -> Array:
        """A block may reach beyond its array, where it holds anything."""
        tile = ref[problem]
        if count % len(tile):
            tile = jnp.where(_index(tile.shape, 0) < count - first_row, tile.astype(jnp.float32), 0)
        if self.width % self.lanes:
            inside = _index(tile.shape, 1) < self.width - self.lanes * group
            tile = jnp.where(inside, tile.astype(jnp.float32), 0)
        return tile

    def own_lanes(self) -> list[Array]:
        """For each head, where a tile of queries holds it."""
        lane, firsts = _index((self.rows, self.lanes), 1), range(0, self.lanes, self.depth)
        return [(lane >= first) & (lane < first + self.depth) for first in firsts]


def _stack(tile: Array, own_lanes: list[Array]) -> Array:
    """(heads x rows, lanes): a copy of the tile for each head, with the other heads' lanes at zero."""
    if len(own_lanes) == 1:
        return tile
    wide = tile.astype(jnp.float32)
    return jnp.concatenate([lax.select(own, wide, jnp.zeros_like(wide)) for own in own_lanes])


def _unstack(stacked: Array, own_lanes: list[Array]) -> Array:
    """(rows, lanes): each head's own lanes of its copy."""
    rows = len(own_lanes[0])
    tile = stacked[:rows]
    for head, own in enumerate(own_lanes[1:], 1):
        tile = lax.select(own, stacked[head * rows : (head + 1) * rows], tile)
    return tile


def _index(shape: Sequence[int], axis: int) -> Array:
    return lax.broadcasted_iota(jnp.int32, shape, axis)


def _kernel(layout: _Layout, weigh: Weigh, *refs: Any) -> None:
    """After q, k, v and the rows comes the output, or else the cotangent and the four gradients."""
    q_ref, k_ref, v_ref, row_ref, *others = refs
    tile_number, group = pl.program_id(2), pl.program_id(1)
    product = functools.partial(on_chip.product, dtype=q_ref.dtype, precision=layout.precision)
    own_lanes = layout.own_lanes()

    def load(ref: Any, problem: Array, of_queries: bool) -> Array:
        first, count = (tile_number * layout.rows, layout.queries) if of_queries else (0, layout.keys)
        tile = layout.load(ref, problem, first, count, group)
        return (_stack(tile, own_lanes) if of_queries else tile).astype(ref.dtype)

    def attend(problem: Array) -> None:
        q, k, v = load(q_ref, problem, True), load(k_ref, problem, False), load(v_ref, problem, False)
        scores = product(k, q, (1, 1))
        if layout.keys < len(scores):
            scores = jnp.where(_index(scores.shape, 0) < layout.keys, scores, -jnp.inf)
        if len(others) == 1:
            mixed = product(weigh(scores, row_ref[problem]), v, (0, 0))
            others[0][problem] = _unstack(mixed, own_lanes).astype(q.dtype)
            return
        cotangent_ref, grad_q, *summed = others
        cotangent = load(cotangent_ref, problem, True)
        weights, pull_back = jax.vjp(weigh, scores, row_ref[problem])
        of_scores, of_row = pull_back(product(v, cotangent, (1, 1)))
        of_scores = of_scores.astype(q.dtype)
        grad_q[problem] = _unstack(product(of_scores, k, (0, 0)), own_lanes).astype(q.dtype)
        shares = product(of_scores, q, (1, 0)), product(weights, cotangent, (1, 0)), of_row
        for ref, share in zip(summed, shares, strict=True):
            if layout.queries > layout.rows:
                share += jnp.where(tile_number > 0, ref[problem], 0)
            ref[problem] = share.astype(ref.dtype)

    pl.loop(0, q_ref.shape[0])(attend)


def _layout(q: Array, k: Array, precision: lax.Precision) -> _Layout:
    (_, queries, heads, depth), keys = q.shape, k.shape[1]
    lanes = min(LANES, heads * depth)
    most = max(_TILE_VALUES // (max(keys, LANES) * (lanes // depth)) // 16 * 16, 16)
    rows = round_up(queries, 8) if queries <= most else round_up(pl.cdiv(queries, pl.cdiv(queries, most)), 16)
    return _Layout(queries, keys, heads * depth, depth, lanes, rows, precision)


def run(arrays: Sequence[Array], weigh: Weigh, precision: lax.Precision, target: Target) -> list[Array]:
    """The output; or, if a cotangent follows the other arrays, their gradients.

    Args:
        arrays: q, k and v of (problems, tokens, heads, depth), and (problems, numbers) for `weigh`.
    """
    row, depth = arrays[3], arrays[0].shape[3]
    padded_depth = max(pl.next_power_of_2(depth), _LEAST_DEPTH)
    q, k, v, *cotangent = (pad_to(x, padded_depth) for x in (*arrays[:3], *arrays[4:]))
    layout, problems = _layout(q, k, precision), len(q)
    rows, lanes, height = layout.rows, layout.lanes, round_up(layout.keys, 8)
    count = min(max(_BLOCK_BYTES // (max(rows, height) * LANES * q.dtype.itemsize), 1), problems)
    grid = (pl.cdiv(problems, count), pl.cdiv(layout.width, lanes), pl.cdiv(layout.queries, rows))
    flat = [x.reshape(*x.shape[:2], -1) for x in (q, k, v, *cotangent)]
    numbers = round_up(row.shape[1], LANES)

    by_query = pl.BlockSpec((count, rows, lanes), lambda block, group, tile: (block, tile, group))
    by_key = pl.BlockSpec((count, height, lanes), lambda block, group, tile: (block, 0, group))
    by_problem = pl.BlockSpec((count, 1, numbers), lambda block, group, tile: (block, 0, 0))
    outputs = [(jax.ShapeDtypeStruct(flat[0].shape, q.dtype), by_query)]
    if cotangent:
        outputs += [
            (jax.ShapeDtypeStruct(flat[1].shape, jnp.float32 if grid[2] > 1 else k.dtype), by_key)
        ] * 2
        by_group = pl.BlockSpec((count, 1, numbers), lambda block, group, tile: (block, 0, group))
        outputs += [(jax.ShapeDtypeStruct((problems, 1, grid[1] * numbers), jnp.float32), by_group)]
    results = on_tpu_with_cost(
        functools.partial(_kernel, layout, weigh),
        target,
        grid=grid,
        in_order=True,
        in_specs=[by_query, by_key, by_key, by_problem, by_query][: len(arrays)],
        out_shape=[shape for shape, _ in outputs],
        out_specs=[spec for _, spec in outputs],
    )(*flat[:3], pad_to(row.astype(jnp.float32), numbers)[:, None], *flat[3:])
    of_row = [x.reshape(problems, -1, numbers).sum(1)[:, : row.shape[1]] for x in results[3:]]
    return [x.reshape(like.shape)[..., :depth] for x, like in zip(results, (q, k, v), strict=False)] + of_row


def refusal(q: Array, k: Array) -> str | None:
    """Why the kernel cannot take these arrays, if it cannot."""
    if q.dtype == "float16":
        return "it takes float32 and bfloat16, not float16"
    if k.shape[1] > _MOST_KEYS or k.shape[3] > LANES:
        return f"it takes at most {_MOST_KEYS} keys of depth {LANES}"
    return None
