"""Feeding any number of windows to a program of one fixed shape."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.scoring.programs import Lane, observed_residuals, window_program
from jaxtsad.sharding import SPLIT, WHOLE, check_kernels, fetch, place

_ROWS_PER_LANE = 4096
_MOST_TILES = 32  # Keeps a dispatch of a slow method short enough to interrupt.
_LIVE_TILES = 4


class Windows(NamedTuple):
    """Consecutive windows. A start may lie outside the rows at hand, whose edges are then repeated."""

    starts: np.ndarray
    offsets: np.ndarray
    positions: np.ndarray


class Runner:
    """A model on a mesh, ready to score windows.

    Args:
        config: frozen.
        fleet: whether `params` has a leading axis of members, and the rows a second axis of them.
        live: whether to score one window at a time, for a stream's latency.
        function: what to compute of each window.
    """

    def __init__(
        self,
        method: Method,
        config: Config,
        params: Params,
        seed: int,
        mesh: Mesh,
        *,
        fleet: bool = False,
        live: bool = False,
        function: Any = observed_residuals,
    ) -> None:
        check_kernels(config.compute.kernels)
        self.program = window_program(method, config, mesh, fleet, function)
        self.params = place(params, mesh, SPLIT if fleet else WHOLE)
        self.key_data = place(np.asarray(jax.random.key_data(jax.random.key(seed))), mesh, WHOLE)
        self.mesh, self.fleet, self.stride = mesh, fleet, config.score.stride
        self.tile = 1 if live else config.score.batch_size
        tiles = min(max(1, _ROWS_PER_LANE // (self.stride * self.tile)), _MOST_TILES)
        self.tiles = _LIVE_TILES if live else tiles
        self.length = (self.tiles * self.tile - 1) * self.stride + config.window

    def __call__(self, rows: Rows, windows: Windows) -> Any:
        """The kept rows of all `windows`, end to end, in NumPy."""
        most = self.tiles * self.tile * (1 if self.fleet else self.mesh.size)
        # All is dispatched before anything is awaited, so the host's copying overlaps the device's work.
        pending = [
            self._dispatch(rows, Windows(*(field[first : first + most] for field in windows)))
            for first in range(0, len(windows.starts), most)
        ]
        parts = [self._collect(*dispatched) for dispatched in pending]
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *part: np.concatenate(part), *parts)

    def lanes(self, rows: Rows, windows: Windows) -> tuple[Lane, int]:
        """The program's input for as many windows as it takes, and how many tiles they fill."""
        count, lanes = len(windows.starts), 1 if self.fleet else self.mesh.size
        tiles = -(-count // (lanes * self.tile))
        numbers = np.arange(lanes)[:, None] * tiles * self.tile + np.arange(self.tiles * self.tile)
        numbers = np.minimum(numbers, count - 1).reshape(lanes, self.tiles, self.tile)
        starts, offsets, positions = (field[numbers] for field in windows)
        firsts = starts[:, :1, :1]
        stretch = take_rows(rows, np.clip(firsts[:, 0] + np.arange(self.length), 0, len(rows.values) - 1))
        plan = [(starts - firsts).astype(np.int32), offsets.astype(np.int32), positions.astype(np.uint32)]
        if self.fleet:
            stretch = jax.tree.map(lambda field: field[0].swapaxes(0, 1), stretch)
            plan = [field.repeat(len(stretch.values), 0) for field in plan]
        return Lane(stretch, *plan), tiles

    def _dispatch(self, rows: Rows, windows: Windows) -> tuple[Any, int, int]:
        lanes, tiles = self.lanes(rows, windows)
        if self.mesh.size > 1:
            lanes = place(lanes, self.mesh, SPLIT)
        return self.program(self.params, lanes, self.key_data, np.int32(tiles)), tiles, len(windows.starts)

    def _collect(self, outputs: Any, tiles: int, count: int) -> Any:
        def in_row_order(output: np.ndarray) -> np.ndarray:
            by_lane = output[:, :tiles].reshape(len(output), -1, *output.shape[4:])
            rows = by_lane.swapaxes(0, 1) if self.fleet else by_lane.reshape(-1, *output.shape[4:])
            return rows[: count * self.stride]

        return jax.tree.map(in_row_order, fetch(outputs))
