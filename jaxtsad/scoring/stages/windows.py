"""Windows are gathered from the rows, a tile at a time, and the method gives their residuals."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from ml_collections import ConfigDict

from jaxtsad.config.editing import frozen
from jaxtsad.data.clock import CALENDAR_FEATURES
from jaxtsad.data.rows import Rows
from jaxtsad.methods.batch_sizes import accelerator_batch_size, score_batch_size
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static, varying_like
from jaxtsad.scoring.halo_exchange import ends_series
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.residuals import in_both_modes, observed_residuals
from jaxtsad_kernels.platforms import on_cpu

_MOST_SLICES = 8  # Of which a window is put together. Beyond that, one gather compiles sooner.
_CACHED_ROWS = 4096  # A CPU's chunk. With few channels it is longer, since each chunk has a fixed cost.
_ACCELERATOR_ROWS = 2**16
_MOST_TILES = 32  # Keeps a chunk of a slow method short enough to interrupt.


@functools.lru_cache(maxsize=64)
def _first_equal(config: Config) -> Config:
    """Each call compares its config with the compiled program's, which is slow unless they are one object."""
    return config


class Windows(struct.PyTreeNode):
    """Cuts a series into blocks of `score.stride` rows, each scored by the window around it.

    A block ends `score.margin` rows before its window does. At the two ends of the series the window
    moves inwards, so it holds real rows; a causal method's stays put, over repeated edge rows. A window's
    noise key derives from its place in the series.

    Attributes:
        tile: the most windows that are computed at once.
        function: what to compute of each window.
    """

    params: Params
    seed: Any
    method: Method = static()
    config: Config = static()
    channels: int = static()
    tile: int = static()
    function: Callable[..., Any] = static(default=observed_residuals)

    @classmethod
    def of(cls, method: Method, config: ConfigDict, params: Params, seed: int, channels: int) -> "Windows":
        settings = _first_equal(frozen(config))
        tile = score_batch_size(method, settings, params, channels)
        return cls(params, np.array(seed, np.uint32), method, settings, channels, tile)

    def among(self, members: int) -> "Windows":
        """This stage on a device whose memory is shared by `members` models of a fleet."""
        return self.replace(
            tile=score_batch_size(self.method, self.config, self.params, self.channels, members)
        )

    @property
    def causal(self) -> bool:
        return self.method.causal(self.config)

    @property
    def wait(self) -> int:
        return 0 if self.causal else self.config.window - 1

    @property
    def lookahead(self) -> int:
        """The most later rows that a row waits for, once the first window is full."""
        return 0 if self.causal else self.config.window - self._lead - 1

    def for_platform(self) -> "Windows":
        """This stage with the tile of the platform that is being traced for."""
        if on_cpu() == (jax.default_backend() == "cpu"):
            return self
        sizes = self.method, self.config, self.params, self.channels
        return self.replace(tile=self.config.score.batch_size if on_cpu() else accelerator_batch_size(*sizes))

    @property
    def chunk_rows(self) -> int:
        """The capacity of a chunk from the host. A short input is padded to it."""
        return self.whole_tiles(
            _ACCELERATOR_ROWS if not on_cpu() else _CACHED_ROWS + 2 * _CACHED_ROWS // self.channels
        )

    def whole_tiles(self, rows: int) -> int:
        """A capacity of about so many rows, which fills whole tiles."""
        tile_rows = self.tile * self.config.score.stride
        return tile_rows * min(max(rows // tile_rows, 1), _MOST_TILES)

    @property
    def _lead(self) -> int:
        return self.config.window - self.config.score.stride - self.config.score.margin

    def init(self) -> State:
        window = self.config.window
        rows = {
            "values": blank(window, self.channels),
            "observed": blank(window, self.channels, dtype=bool),
            "calendar": blank(window, CALENDAR_FEATURES),
            "position": blank(window, dtype=np.int32),
        }
        # Whole blocks move from the history's count to `uncounted`, which may wrap in an endless stream.
        return {"history": start_history(rows), "uncounted": np.uint32(0)}

    def step(self, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        """Takes `Rows`, and gives `(Rows, function's output)`."""
        window, stride = self.config.window, self.config.score.stride
        fields = {name: getattr(chunk.rows, name) for name in state["history"]["rows"]}
        joined, before, history = look_back(state["history"], chunk.replace(rows=fields))
        rows, base, received = Rows(**joined), before - window, before + chunk.count
        first = self._final_rows(before)
        end = jnp.where(chunk.last, received, self._final_rows(received))
        capacity, into_block = chunk.capacity + self.wait, first % stride

        tile = min(self.tile, -(-chunk.capacity // stride))
        tiles = -(-(capacity + self.causal * (stride - 1)) // (tile * stride))
        blocks = first - into_block + stride * jnp.arange(tiles * tile).reshape(tiles, tile)
        starts = blocks - self._lead
        if not self.causal:
            starts = starts.clip(0, jnp.maximum(received - window, 0))

        cut = self._sliced if self.causal and window <= _MOST_SLICES * stride else self._gathered
        windows_at = cut(rows, base, received, tile)

        @jax.jit  # Traced once for its shapes and its use.
        def score_tile(blocks: jax.Array, starts: jax.Array) -> Any:
            kept = ((blocks - starts)[:, None] + jnp.arange(stride)).clip(0, window - 1)
            places = state["uncounted"] + (starts + window).astype(jnp.uint32)
            arguments = self.params, self.seed, windows_at(starts), places, None if self.causal else kept
            return in_both_modes(self._of_tile(), *arguments)

        needed = (blocks[:, 0] < end) & (end > first)
        if chunk.members:  # A choice that differs between members would compute both sides.
            needed = jax.lax.psum(needed.astype(jnp.int32), chunk.members) > 0
        output = _where_needed(score_tile, needed, blocks, starts)
        output = jax.tree.map(lambda part: part.reshape(-1, *part.shape[3:]), output)
        final = rows_from(padded(rows, self.wait), first - base, capacity)
        chunk = chunk.replace(rows=(final, rows_from(output, into_block, capacity)), count=end - first)

        spare = jnp.maximum(history["count"] - 2 * window, 0) // stride * stride
        going_on = ~ends_series(chunk)
        return {
            "history": history | {"count": going_on * (history["count"] - spare)},
            "uncounted": going_on * (state["uncounted"] + spare.astype(jnp.uint32)),
        }, chunk

    def _gathered(self, rows: Rows, base: jax.Array, received: jax.Array, tile: int) -> Callable[..., Rows]:
        """A function from a tile's first rows to its windows. `rows` start at the series' row `base`."""

        def windows_at(starts: jax.Array) -> Rows:
            index = (starts[:, None] + jnp.arange(self.config.window)).clip(0, received - 1) - base
            return jax.tree.map(lambda field: jnp.take(field, index, 0, mode="clip"), rows)

        return windows_at

    def _sliced(self, rows: Rows, base: jax.Array, received: jax.Array, tile: int) -> Callable[..., Rows]:
        """The same for windows that lie a stride apart, as shifted slices of the series' blocks."""
        window, stride = self.config.window, self.config.score.stride
        slices = -(-window // stride)

        def with_edges(field: jax.Array) -> jax.Array:
            is_early = (jnp.arange(window) < -base).reshape(-1, *[1] * (field.ndim - 1))
            early = jnp.where(is_early, rows_from(field, jnp.maximum(-base, 0), 1), field[:window])
            blank = jnp.zeros_like(field, shape=((tile + slices) * stride, *field.shape[1:]))
            return jnp.concatenate([early, field[window:], blank])

        def cut(field: jax.Array) -> jax.Array:
            blocks = field.reshape(-1, stride, *field.shape[1:])
            return jnp.concatenate([blocks[first : first + tile] for first in range(slices)], 1)[:, :window]

        series = jax.tree.map(with_edges, rows)
        return lambda starts: jax.tree.map(
            cut, rows_from(series, starts[0] - base, (tile + slices - 1) * stride)
        )

    def _final_rows(self, received: jax.Array) -> jax.Array:
        if self.causal:
            return received
        window, stride = self.config.window, self.config.score.stride
        return jnp.where(received < window, 0, ((received - window + self._lead) // stride + 1) * stride)

    def _of_tile(self) -> Callable[..., Any]:
        function = jax.vmap(
            functools.partial(self.function, self.method, self.config),
            (None, 0, 0, None if self.causal else 0),
        )
        steady = slice(
            self._lead, self._lead + self.config.score.stride
        )  # A causal method's windows stay put.

        def of_tile(params: Params, seed: Any, windows: Rows, places: jax.Array, kept: Any) -> Any:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), places)
            return function(params, windows, keys, steady if kept is None else kept)

        return of_tile


def _where_needed(function: Callable[..., Any], needed: jax.Array, *arguments: jax.Array) -> Any:
    """`lax.map`, with zeros for the items that are not needed, so that a short input costs little."""
    shapes = jax.eval_shape(function, *(argument[0] for argument in arguments))

    def nothing(*item: jax.Array) -> Any:
        return varying_like(item[0], jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), shapes))

    return jax.lax.map(lambda item: jax.lax.cond(item[0], function, nothing, *item[1:]), (needed, *arguments))
