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
from jaxtsad.methods.batch_sizes import score_batch_size
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.scoring.chunks import Chunk, State, blank, padded, rows_from, static, varying_like
from jaxtsad.scoring.halo_exchange import ends_series
from jaxtsad.scoring.history import look_back, start_history
from jaxtsad.scoring.residuals import in_both_modes, observed_residuals

_CHUNK_ROWS = 4096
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

    @property
    def chunk_rows(self) -> int:
        """A capacity that fills whole tiles."""
        tile_rows = self.tile * self.config.score.stride
        return tile_rows * min(max(_CHUNK_ROWS // tile_rows, 1), _MOST_TILES)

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

        @jax.jit  # Traced once for its shapes and its use.
        def score_tile(blocks: jax.Array, starts: jax.Array) -> Any:
            index = (starts[:, None] + jnp.arange(window)).clip(0, received - 1) - base
            windows = jax.tree.map(lambda field: jnp.take(field, index, 0, mode="clip"), rows)
            kept = ((blocks - starts)[:, None] + jnp.arange(stride)).clip(0, window - 1)
            places = state["uncounted"] + (starts + window).astype(jnp.uint32)
            return in_both_modes(self._of_tile(), self.params, self.seed, windows, places, kept)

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

    def _final_rows(self, received: jax.Array) -> jax.Array:
        if self.causal:
            return received
        window, stride = self.config.window, self.config.score.stride
        return jnp.where(received < window, 0, ((received - window + self._lead) // stride + 1) * stride)

    def _of_tile(self) -> Callable[..., Any]:
        function = jax.vmap(functools.partial(self.function, self.method, self.config), (None, 0, 0, 0))

        def of_tile(params: Params, seed: Any, windows: Rows, places: jax.Array, kept: jax.Array) -> Any:
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), places)
            return function(params, windows, keys, kept)

        return of_tile


def _where_needed(function: Callable[..., Any], needed: jax.Array, *arguments: jax.Array) -> Any:
    """`lax.map`, with zeros for the items that are not needed, so that a short input costs little."""
    shapes = jax.eval_shape(function, *(argument[0] for argument in arguments))

    def nothing(*item: jax.Array) -> Any:
        return varying_like(item[0], jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), shapes))

    return jax.lax.map(lambda item: jax.lax.cond(item[0], function, nothing, *item[1:]), (needed, *arguments))
