"""The phase-locked loop on TPU. A block's rows lie along the lanes, so a table is read by shuffling lanes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas as pl

from jaxtsad_kernels.launch import on_tpu
from jaxtsad_kernels.padding import LANES, pad_to, round_up
from jaxtsad_kernels.target import Target

_MOST_CHANNELS = 512  # Tables of 1,024 entries, and a group of blocks, then fit the vector memory.
_GROUP = 8
# Allowances, in cycles of 4,096 vector operations: for a block's sum and the next one's places, which wait
# for each other, and for one register's shuffle.
_WAITING_CYCLES, _SHUFFLE_CYCLES = 200, 4


def _wrapped(x: Array, period: Array) -> Array:
    return x - jnp.floor(x / period) * period


def _read(table: Any, period: Array, places: Array) -> Array:
    """(channels, LANES) of a (2, segments, channels, LANES) table of entries and the rises after them."""
    whole, shape = jnp.floor(places), table.shape[2:]
    index = jnp.broadcast_to(_wrapped(whole + 0.5, period).astype(jnp.int32), shape)
    lane, found = index & (LANES - 1), jnp.zeros(shape, jnp.float32)
    for segment in range(table.shape[1]):
        entry, rise = (jnp.take_along_axis(table[part, segment], lane, 1) for part in range(2))
        found = jnp.where(index >= segment * LANES, entry + (places - whole) * rise, found)
    return found


def _kernel(clip: float, blocks: Any, places: Any, profile: Any, steering: Any, *refs: Any) -> None:
    periods, start, slips, pulls, carried = refs

    @pl.when(pl.program_id(1) == 0)
    def _() -> None:
        carried[...] = start[...]

    def advance(number: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        (slip, pull), row, values = now, pl.ds(number, 1), blocks[number]
        place = places[row, :] + slip
        errors = (values - _read(profile, periods[0:1, :], place)).clip(-clip, clip)
        terms = jnp.where(values == values, errors, 0) * _read(steering, periods[1:2, :], place)
        pull += terms.sum(0, keepdims=True).sum(1, keepdims=True)
        slips[row, :], pulls[row, :] = slip, pull
        return _wrapped(slip + pull, periods[0:1, :]), 0 * pull

    carried[0:1, :], carried[1:2, :] = lax.fori_loop(0, _GROUP, advance, (carried[0:1, :], carried[1:2, :]))


def _segments(table: Array, period: Array, channels: int) -> Array:
    is_last = jnp.arange(len(table))[:, None] == period - 1
    rises = jnp.where(is_last, table[0], jnp.roll(table, -1, 0)) - table
    both = pad_to(jnp.stack([table, rises]), round_up(len(table), LANES), channels)
    return both.reshape(2, -1, LANES, channels).mT


def forward(blocks: Array, places: Array, profile: Array, steering: Array, *rest: Any) -> Array:
    (periods, start, clip, target), (problems, count) = rest, blocks.shape[:2]
    length, channels = round_up(count, _GROUP), round_up(blocks.shape[3], 8)
    tables = [
        jax.vmap(_segments, (0, 0, None))(table, periods[:, number], channels)
        for number, table in enumerate((profile, steering))
    ]
    fixed = [*tables, *(jnp.broadcast_to(x[..., None], (problems, 2, LANES)) for x in (periods, start))]

    def whole(x: Array) -> pl.BlockSpec:
        return pl.BlockSpec((None, *x.shape[1:]), lambda i, j: (i, *[0] * (x.ndim - 1)))

    by_block = pl.BlockSpec((None, _GROUP, LANES), lambda i, j: (i, j, 0))
    shuffles = sum(table[0].size for table in tables) // (8 * LANES)
    cost = pl.CostEstimate(
        flops=problems * length * 4096 * (_WAITING_CYCLES + _SHUFFLE_CYCLES * shuffles),
        transcendentals=0,
        bytes_accessed=4 * problems * length * LANES * (channels + 3),
    )
    *results, _ = on_tpu(
        functools.partial(_kernel, clip),
        target,
        in_order=True,
        grid=(problems, length // _GROUP),
        in_specs=[
            pl.BlockSpec((None, _GROUP, channels, LANES), lambda i, j: (i, j, 0, 0)),
            by_block,
            *map(whole, fixed),
        ],
        out_shape=[jax.ShapeDtypeStruct((problems, rows, LANES), "float32") for rows in (length, length, 2)],
        out_specs=[by_block, by_block, whole(fixed[-1])],
        cost_estimate=cost,
    )(pad_to(blocks.mT, length, channels, LANES), pad_to(places, length, LANES), *fixed)
    return jnp.stack([result[:, :count, 0] for result in results], -1)


def refusal(blocks: Array, places: Array, clip: float, target: Target) -> str | None:
    return f"it takes at most {_MOST_CHANNELS} channels" if blocks.shape[3] > _MOST_CHANNELS else None
