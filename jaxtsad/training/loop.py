"""The host's loop around the compiled steps. It trains one model, or a fleet in step."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from rich.progress import Progress

from jaxtsad.errors import TrainingError, logger
from jaxtsad.methods.batch_sizes import within_memory
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.runtime.hosts import is_lead_host
from jaxtsad.runtime.sharding import SPLIT, WHOLE, fetch, place
from jaxtsad.training.checkpoints import Checkpoints
from jaxtsad.training.data import TrainingData
from jaxtsad.training.interrupts import stop_wanted
from jaxtsad.training.progress import progress_bar
from jaxtsad.training.step import PhasePrograms, TrainState, has_stopped, phase_programs

Callback = Callable[[int, Params], None]


@dataclasses.dataclass(frozen=True)
class Trainer:
    """Runs a method's phases on a mesh.

    Attributes:
        config: frozen.
        fleet: whether parameters and data have a leading axis of members.
        callback: gets the step, counted over all phases, and the parameters, at each validation.
        stop: set by a signal.
        memory: a device's bytes, if `train.microbatch` is an estimate that must be made to fit them.
    """

    method: Method
    config: Config
    mesh: Mesh
    fleet: bool = False
    checkpoints: Checkpoints | None = None
    callback: Callback | None = None
    progress: bool = True
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)
    memory: int | None = None

    def train(self, params: Params, data: TrainingData, key: jax.Array) -> Params:
        """The trained parameters, in NumPy. It goes on from the latest checkpoint, if there is one."""
        members, spec = np.shape(data.count), SPLIT if self.fleet else WHOLE
        params, data = place((params, data), self.mesh, spec)
        resumed = self.checkpoints.latest if self.checkpoints else None
        with contextlib.ExitStack() as stack:
            bar = stack.enter_context(progress_bar(self.progress))
            if self.checkpoints:
                stack.callback(self.checkpoints.close)
            for index, phase in enumerate(self.method.phases(self.config)):
                if phase.steps == 0 or (resumed and index < resumed[0]):
                    continue
                phase_key = np.tile(jax.random.key_data(jax.random.fold_in(key, index)), (*members, 1))
                state = self._programs(index, self.config).start(params, place(phase_key, self.mesh, spec))
                programs, step = self._fitting_programs(index, state, data), 0
                if self.checkpoints and resumed and index == resumed[0]:
                    state = place(self.checkpoints.restore(state, self.fleet), self.mesh, spec)
                    step = resumed[1]
                    self._say("resuming %s from step %d", phase.name, step)
                state = self._run_phase(index, programs, step, state, data, bar)
                params = state.params | (state.best_params if self.config.train.patience else {})
        return fetch(params)

    def _programs(self, index: int, config: Config) -> PhasePrograms:
        return phase_programs(self.method, config, index, self.mesh, self.fleet)

    def _fitting_programs(self, index: int, state: TrainState, data: TrainingData) -> PhasePrograms:
        def lower(config: Config) -> Any:
            return self._programs(index, config).advance.lower(state, data)

        devices = 1 if self.fleet else self.mesh.size
        config = within_memory(self.config, devices, self.memory, lower) if self.memory else self.config
        return self._programs(index, config)

    def _run_phase(
        self,
        index: int,
        programs: PhasePrograms,
        step: int,
        state: TrainState,
        data: TrainingData,
        bar: Progress,
    ) -> TrainState:
        train, phases = self.config.train, self.method.phases(self.config)
        phase = phases[index]
        task = bar.add_task(phase.name, total=phase.steps, completed=step, status="compiling")
        finished = step >= phase.steps or bool(has_stopped(self.config, fetch(state.stale)).all())
        while not finished:
            self._stop_if_wanted(index, step, state)
            state, losses = programs.advance(state, data)
            losses, healthy = fetch((losses, state.healthy))
            if not healthy.all():
                raise self._diverged(index, step, state, healthy)
            step += programs.steps
            finished = step >= phase.steps
            point: dict[str, Any] = {"phase": index, "name": phase.name, "step": step}
            point["loss"] = losses.mean(-1).tolist()
            if finished or step % train.validate_every < programs.steps:
                if train.patience:
                    state, loss = programs.validate(state, data)
                    point["validation_loss"] = fetch(loss).tolist()
                    finished |= bool(has_stopped(self.config, fetch(state.stale)).all())
                if self.callback:
                    self.callback(sum(done.steps for done in phases[:index]) + step, fetch(state.params))
            bar.update(task, completed=step, status=f"loss {losses.mean():.4g}")
            if self.checkpoints:
                self.checkpoints.record(point)
                if finished or step % train.checkpoint_every < programs.steps:
                    self.checkpoints.save(index, step, state)
        if self.checkpoints:
            self.checkpoints.wait()
        self._stop_if_wanted(index, step, state)
        if step < phase.steps:
            self._say("%s stopped early at step %d: the validation loss no longer falls", phase.name, step)
        if train.patience and not np.isfinite(fetch(state.best_loss)).all():
            raise TrainingError(
                "the validation loss was never finite: lower train.learning_rate or data.clip"
            )
        return state

    def _stop_if_wanted(self, index: int, step: int, state: TrainState) -> None:
        if not stop_wanted(self.stop):
            return
        message = f"interrupted at step {step} of {self.method.phases(self.config)[index].name}"
        if self.checkpoints:
            if self.checkpoints.latest != (index, step):
                self.checkpoints.save(index, step, state)
            self.checkpoints.wait()
            message += (
                f"; the state is saved in {self.checkpoints.folder}: "
                "run again with --resume (resume=True) to go on"
            )
        raise TrainingError(message)

    def _diverged(self, index: int, step: int, state: TrainState, healthy: np.ndarray) -> TrainingError:
        member = int(np.argmin(healthy))
        failed_step = int(fetch(state.step).flat[member]) + 1
        whose, kept = f" of series {member}" if self.fleet else "", ""
        if self.checkpoints:
            self.checkpoints.save(index, step, state)
            self.checkpoints.wait()
            kept = f"; the last good state is saved in {self.checkpoints.folder}"
        return TrainingError(
            f"the loss{whose} was not finite at step {failed_step}{kept}: "
            "lower train.learning_rate or data.clip"
        )

    def _say(self, message: str, *values: Any) -> None:
        if is_lead_host():
            logger.info(message, *values)
