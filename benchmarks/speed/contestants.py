"""The work that the throughput benchmark times: ours through the real programs, and the twins'."""

import functools
import importlib
from typing import Any

import jax
import numpy as np
import torch

import jaxtsad
from benchmarks.speed.flops import scoring_flops, training_flops
from benchmarks.speed.workloads import Work, random_series
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import take_rows
from jaxtsad.fitting import prepare
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.windows import Windows
from jaxtsad.sharding import WHOLE, device_mesh, place, training_mesh
from jaxtsad.training.step import phase_programs


class Contest:
    """One method at paper size. Ours and the twin get the same weights, windows, steps and batch."""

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
        module = METHODS[name].split(":")[0].rsplit(".", 1)[1]
        self.twins = importlib.import_module(f"benchmarks.speed.twins.{module}")
        self.phase_index = len(self.method.phases(self.config)) - 1

    @property
    def parameters(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.params))

    def disagreement(self) -> float:
        """The largest difference between the two networks' outputs, over the largest output."""
        ours, theirs = self.twins.outputs(self.config, self.params, self.channels)
        return float(np.abs(ours - theirs).max() / np.abs(theirs).max())

    def flops(self) -> dict[str, float]:
        """Of the matrix products for one window."""
        problem = self.method, self.config, self.channels
        return {"scoring": scoring_flops(*problem), "training": training_flops(*problem)}

    def our_scoring(self, windows: int) -> Work:
        stage = Windows.of(self.method, self.config, self.params, 0, self.channels)
        driver = Driver([{"windows": stage}], self.mesh, stage.chunk_rows)
        windows += -windows % (stage.tile * self.mesh.size)
        rows = self.prepared.data.rows._replace(targets=None)
        rows = take_rows(rows, np.arange(windows * self.config.score.stride) % len(rows.values))
        # Midway through a series, so that every device has the same number of windows.
        state = dict(driver.start)
        warm = take_rows(rows, np.zeros(self.config.window, int))
        for first in range(0, len(warm.values), driver.rows):
            list(driver.run(state, [[(take_rows(warm, slice(first, first + driver.rows)), False)]]))
        feeds = [
            [(take_rows(rows, slice(first, first + driver.rows)), False)]
            for first in range(0, len(rows.values), driver.rows)
        ]
        return Work(lambda: list(driver.run(dict(state), feeds)), windows)

    def our_training(self) -> Work:
        mesh = training_mesh(self.params)
        programs = phase_programs(self.method, self.config, self.phase_index, mesh)
        params, data, key = place((self.params, self.prepared.data, np.zeros(2, np.uint32)), mesh, WHOLE)
        state = programs.start(params, key)

        def run() -> jax.Array:
            nonlocal state
            state, losses = programs.advance(state, data)
            return losses

        return Work(run, programs.steps * self.config.train.batch_size)

    def twin(self, compiled: bool) -> Any:
        twin = self.twins.Twin(self.config, self.params, self.channels)
        if compiled:
            twin.network.compile(dynamic=False)
        return twin

    def _batch(self, size: int) -> list[torch.Tensor]:
        index = np.arange(size)[:, None] + np.arange(self.config.window)
        windows = take_rows(self.prepared.data.rows, index)
        return [torch.from_numpy(windows.values), torch.from_numpy(windows.calendar)]

    def twin_scoring(self, twin: Any, batch_size: int) -> Work:
        batch = self._batch(batch_size)

        def run() -> None:
            with torch.inference_mode():
                twin.eval().residuals(*batch)

        return Work(run, batch_size)

    def twin_training(self, twin: Any) -> Work:
        train = self.config.train
        batch, steps = self._batch(train.batch_size), train.steps_per_dispatch
        kind = (
            functools.partial(torch.optim.SGD, momentum=0.9) if train.optimizer == "sgd" else torch.optim.Adam
        )
        optimizer = kind(twin.parameters(), train.learning_rate, weight_decay=train.weight_decay, fused=True)

        def run() -> None:
            for _ in range(steps):
                optimizer.zero_grad()
                twin.train().loss(*batch).backward()
                optimizer.step()

        return Work(run, steps * train.batch_size)
