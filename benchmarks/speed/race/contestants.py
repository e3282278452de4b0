"""Our side of the throughput benchmark, through the programs that `fit` and `score` run."""

import time
from typing import Any

import jax
import numpy as np

import jaxtsad
from benchmarks.speed.race.flops import scoring_flops, training_flops
from benchmarks.speed.race.opponents import Problem
from benchmarks.speed.race.workloads import Work, random_series
from jaxtsad.api.fitting import prepare
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import take_rows
from jaxtsad.methods.registry import get_method
from jaxtsad.runtime.sharding import WHOLE, device_mesh, place, training_mesh
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.stages.windows import Windows
from jaxtsad.training.step import phase_programs


class Contest:
    """One method at paper size. Ours and the twins get the same weights, windows, steps and batch."""

    def __init__(self, name: str, channels: int, train_steps: int, overrides: dict[str, Any]) -> None:
        self.method, self.channels, self.mesh = get_method(name), channels, device_mesh()
        settings = {"train.steps_per_dispatch": train_steps, **overrides}
        config = jaxtsad.get_config(name, "paper", settings)
        self.config = frozen(config)
        self.prepared = prepare(self.method, config, random_series(4000, channels))
        # Layers that start at zero would let any two networks agree.
        random = np.random.default_rng(1)
        self.params = jax.tree.map(
            lambda leaf: leaf if leaf.any() else 0.02 * random.standard_normal(leaf.shape, np.float32),
            self.prepared.params,
        )
        self.problem = Problem(config.to_dict(), self.params, channels)
        self.phase_index = len(self.method.phases(self.config)) - 1

    @property
    def parameters(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.params))

    def flops(self, task: str) -> float:
        """Of the matrix products for one window."""
        count = scoring_flops if task == "scoring" else training_flops
        return count(self.method, self.config, self.channels)

    def our_scoring(self, windows: int) -> Work:
        stage = Windows.of(self.method, self.config, self.params, 0, self.channels)
        driver = Driver([{"windows": stage}], self.mesh, stage.chunk_rows)
        windows += -windows % (stage.tile * self.mesh.size)
        rows = self.prepared.data.rows._replace(targets=None)
        rows = take_rows(rows, np.arange(windows * self.config.score.stride) % len(rows.values))
        # Midway through a series, so that every device has the same number of windows.
        state, start = dict(driver.start), time.perf_counter()
        warm = take_rows(rows, np.zeros(self.config.window, int))
        for first in range(0, len(warm.values), driver.rows):
            list(driver.run(state, [[(take_rows(warm, slice(first, first + driver.rows)), False)]]))
        warming = time.perf_counter() - start
        feeds = [
            [(take_rows(rows, slice(first, first + driver.rows)), False)]
            for first in range(0, len(rows.values), driver.rows)
        ]
        return Work(lambda: list(driver.run(dict(state), feeds)), windows, warming)

    def our_training(self) -> Work:
        mesh = training_mesh(self.params, self.config.train.batch_size)
        programs = phase_programs(self.method, self.config, self.phase_index, mesh)
        params, data, key = place((self.params, self.prepared.data, np.zeros(2, np.uint32)), mesh, WHOLE)
        state = programs.start(params, key)

        def run() -> jax.Array:
            nonlocal state
            state, losses = programs.advance(state, data)
            return losses

        return Work(run, programs.steps * self.config.train.batch_size)
