"""The compiled programs of scoring. Their shapes depend on the config alone, never on the input."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh

from jaxtsad.data.rows import Rows
from jaxtsad.layers.attention import ALL
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.sharding import SPLIT, WHOLE


class Lane(NamedTuple):
    """A stretch of the series and the windows to score in it: the work of one device or fleet member.

    Attributes:
        rows: the stretch.
        starts: (tiles, tile) each window's first row in it.
        offsets: (tiles, tile) the first row that each window keeps, from its start.
        positions: (tiles, tile) uint32 places in the whole input, from which the noise keys derive.
    """

    rows: Rows
    starts: Any
    offsets: Any
    positions: Any


def observed_residuals(
    method: Method, config: Config, params: Params, window: Rows, key: jax.Array, rows: Any = ALL
) -> jax.Array:
    """A method's float32 residuals in some `rows` of one window, zero in filled cells."""
    if method.residuals_of_rows:
        residuals = method.residuals_of_rows(config, params, window, key, rows)
    else:
        residuals = method.residuals(config, params, window, key)[rows]
    return jnp.where(window.observed[rows, :, None], residuals.astype(jnp.float32), 0)


def window_components(
    method: Method, config: Config, params: Params, window: Rows, key: jax.Array, rows: jax.Array
) -> dict[str, jax.Array]:
    """What the method expected of some `rows` of one window, and its own decomposition, in scaled units."""
    expected = window.values - method.residuals(config, params, window, key)[..., 0]
    own = method.components(config, params, window, key) if method.components else {}
    return jax.tree.map(lambda part: part[rows].astype(jnp.float32), {"expected": expected, **own})


@functools.lru_cache(maxsize=64)
def window_program(
    method: Method, config: Config, mesh: Mesh, fleet: bool = False, function: Any = observed_residuals
) -> Any:
    """Jitted `(params, lanes, key data, tiles) -> (lanes, tiles, tile, stride, ...)` rows of `function`.

    The devices split the lanes: one each, or a fleet's members with their own parameters. Only the first
    `tiles` tiles are computed, so that a short input costs little and compiles nothing new.
    """
    window, stride = config.window, config.score.stride

    def score_lane(params: Params, lane: Lane, key_data: jax.Array, tiles: jax.Array) -> Any:
        key = jax.random.wrap_key_data(key_data)

        def kept_rows(start: jax.Array, offset: jax.Array, position: jax.Array) -> Any:
            rows = jax.tree.map(lambda field: jax.lax.dynamic_slice_in_dim(field, start, window), lane.rows)
            kept = jnp.clip(offset + jnp.arange(stride), 0, window - 1)
            return function(method, config, params, rows, jax.random.fold_in(key, position), kept)

        @jax.jit  # Traced once for both uses.
        def score_tile(tile: jax.Array) -> Any:
            return jax.vmap(kept_rows)(lane.starts[tile], lane.offsets[tile], lane.positions[tile])

        def fill(tile: jax.Array, outputs: Any) -> Any:
            return jax.tree.map(lambda output, part: output.at[tile].set(part), outputs, score_tile(tile))

        shapes = jax.eval_shape(score_tile, tiles)
        empty = jax.tree.map(lambda part: jnp.zeros((len(lane.starts), *part.shape), part.dtype), shapes)
        return jax.lax.fori_loop(jnp.int32(0), tiles, fill, empty)

    def score_lanes(params: Params, lanes: Lane, key_data: jax.Array, tiles: jax.Array) -> Any:
        if fleet:
            return jax.vmap(score_lane, (0, 0, None, None))(params, lanes, key_data, tiles)
        lane = jax.tree.map(lambda part: part[0], lanes)
        return jax.tree.map(lambda part: part[None], score_lane(params, lane, key_data, tiles))

    specs = (SPLIT if fleet else WHOLE, SPLIT, WHOLE, WHOLE)
    return jax.jit(jax.shard_map(score_lanes, mesh=mesh, in_specs=specs, out_specs=SPLIT, check_vma=False))


def read_out(
    method: Method, config: Config, calibration: Params, state: Params, residuals: Any, rows: Rows, count: Any
) -> tuple[Params, jax.Array]:
    """The method's readout of a block of rows. Filled cells score zero, and every score is finite."""
    state, channel_scores = method.readout.apply(config, calibration, state, residuals, rows, count)
    largest = 1e30  # A model that overflows on a row has certainly not seen its like.
    channel_scores = jnp.minimum(jnp.nan_to_num(channel_scores, nan=largest), largest)
    return state, jnp.where(rows.observed, channel_scores, 0)


@functools.lru_cache(maxsize=64)
def readout_program(method: Method, config: Config) -> Any:
    """Jitted `(calibration, state, residuals, rows, count) -> (state, channel scores)`."""
    return jax.jit(functools.partial(read_out, method, config))


@functools.lru_cache(maxsize=64)
def batch_program(method: Method, config: Config) -> Any:
    """Jitted `(params, calibration, state, windows, key) -> (batch, window)` scores, each window alone."""

    def score(params: Params, calibration: Params, state: Params, windows: Rows, key: jax.Array) -> jax.Array:
        def score_window(window: Rows, number: jax.Array) -> jax.Array:
            # Under a caller's shard_map, what starts a scan must vary over devices as the windows do.
            start, number = jax.tree.map(lambda x: jnp.where(window.observed[0, 0], x, x), (state, number))
            residuals = observed_residuals(method, config, params, window, jax.random.fold_in(key, number))
            count = jnp.int32(config.window)
            return read_out(method, config, calibration, start, residuals, window, count)[1].mean(-1)

        return jax.vmap(score_window)(windows, jnp.arange(windows.values.shape[0]))

    return jax.jit(score)
