"""One fit, from before its data is read to its trained parameters."""

import contextlib
import dataclasses
import json
import os
import threading
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils
from jax.sharding import Mesh
from ml_collections import ConfigDict

from jaxtsad.config.checking import flatten
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import Encoder
from jaxtsad.errors import InputError, logger
from jaxtsad.methods import batch_sizes
from jaxtsad.methods.record import Method, Params
from jaxtsad.runtime.hosts import check_same, exchange, is_lead_host, together
from jaxtsad.runtime.sharding import device_mesh, stack_members, training_mesh
from jaxtsad.storage.locations import check_shared, locate
from jaxtsad.storage.packing import checksum
from jaxtsad.training.checkpoints import Checkpoints
from jaxtsad.training.data import TrainingData
from jaxtsad.training.interrupts import deferred_signals
from jaxtsad.training.loop import Callback, Trainer
from jaxtsad.training.migrations import Digest, earlier_digests, with_earlier_calendar
from jaxtsad.training.resuming import FORMAT_VERSION, SavedRun, check_resumable, read_run, resumed_config


class Member(Protocol):
    """A series ready for its first step."""

    @property
    def encoder(self) -> Encoder: ...
    @property
    def data(self) -> TrainingData: ...
    @property
    def params(self) -> Params: ...


@contextlib.contextmanager
def training_run(
    method: Method,
    config: ConfigDict,
    seed: int,
    checkpoint_dir: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Iterator["Run"]:
    """The block in which to prepare the data, under the run's `config`, and then to train.

    A signal within it waits for a checkpoint, and an error on one host is raised on all.
    """
    with together():
        if resume and checkpoint_dir is None:
            raise InputError("resume=True needs the checkpoint_dir of the earlier run")
        folder = None if checkpoint_dir is None else locate(checkpoint_dir)
        check_same(lambda: {"use of checkpoints": [folder is not None, bool(resume)]})
        if folder:
            check_shared(folder)
        saved = read_run(folder) if folder and resume else None
        if saved:
            config = resumed_config(saved, method, config)
        with deferred_signals(folder is not None and _has_steps(method, config)) as stop:
            yield Run(method, config, seed, folder, resume, saved, progress, stop)


def fit_keys(seed: Any) -> jax.Array:
    """The keys of the first parameters and of training."""
    return jax.random.split(jax.random.key(seed))


def _has_steps(method: Method, config: ConfigDict) -> bool:
    return any(phase.steps for phase in method.phases(frozen(config)))


def _as_on_lead_host(params: Params) -> Params:
    """A method's `prime` runs on each host, and their processors may round differently."""
    if jax.process_count() == 1 or len(set(exchange(checksum(params)))) == 1:
        return params
    return jax.tree.map(np.asarray, multihost_utils.broadcast_one_to_all(params))


@dataclasses.dataclass(frozen=True)
class Run:
    """What `training_run` yields."""

    method: Method
    config: ConfigDict
    seed: int
    folder: epath.Path | None
    resume: bool
    saved: SavedRun | None
    progress: bool
    stop: threading.Event

    def train(self, member: Member, callback: Callback | None = None) -> Params:
        """The trained parameters of one model, in NumPy."""
        self._check_hosts_agree([member])
        params = _as_on_lead_host(member.params)
        checkpoints = self._open_checkpoints([member], lambda data: checksum(data[0]))
        if not _has_steps(self.method, self.config):
            return params
        mesh = training_mesh(params, self.config.train.batch_size)
        return self._trainer(member, mesh, 0, checkpoints, callback).train(
            params, member.data, fit_keys(self.seed)[1]
        )

    def train_fleet(self, members: Sequence[Member]) -> list[Params]:
        """Each member's trained parameters, from one vmapped program."""
        self._check_hosts_agree(members)
        firsts = [_as_on_lead_host(member.params) for member in members]
        if not _has_steps(self.method, self.config):
            self._open_checkpoints(members, checksum)
            return firsts
        mesh, longest = device_mesh(), max(len(member.data.starts) for member in members)
        params = stack_members(firsts, mesh)
        data = stack_members([member.data.padded(longest) for member in members], mesh)

        def digest(own: Sequence[TrainingData]) -> str:
            return checksum(
                jax.tree.map(lambda *leaves: np.stack(leaves), *(one.padded(longest) for one in own))
            )

        checkpoints = self._open_checkpoints(members, digest)
        trainer = self._trainer(members[0], mesh, len(data.count), checkpoints, None)
        trained = trainer.train(params, data, fit_keys(self.seed)[1])
        return [jax.tree.map(lambda leaf, own=own: leaf[own], trained) for own in range(len(members))]

    def _check_hosts_agree(self, members: Sequence[Member]) -> None:
        check_same(
            lambda: {
                "training data": checksum([(member.data, member.encoder.scaler) for member in members]),
                "columns": checksum([member.encoder.columns for member in members]),
                "seed": self.seed,
                "checkpoint": self.saved and self.saved.latest,
                **flatten(self.config),
            }
        )

    def _open_checkpoints(self, members: Sequence[Member], digest: Digest) -> Checkpoints | None:
        if self.folder is None:
            return None
        data = digest([member.data for member in members])
        identity = json.loads(json.dumps({"seed": self.seed, "training data": data, **flatten(self.config)}))
        if self.saved:
            if self.saved.identity["training data"] != data:
                earlier = [with_earlier_calendar(member.data, member.encoder.clock) for member in members]
                if self.saved.identity["training data"] in earlier_digests(self.saved, earlier, digest):
                    self.saved.identity["training data"] = data
            check_resumable(self.folder, self.saved, self.method, identity)
        if self.saved and self.saved.latest:
            return Checkpoints(self.folder, self.saved)
        if self.resume and is_lead_host():
            logger.info("%s holds no checkpoint yet: starting from the first step", self.folder)
        return Checkpoints(self.folder, SavedRun(identity, FORMAT_VERSION, None, {}))

    def _trainer(
        self, member: Member, mesh: Mesh, fleet_size: int, checkpoints: Checkpoints | None, callback: Any
    ) -> Trainer:
        members = max(1, fleet_size // mesh.size)
        given = frozen(self.config)
        config = batch_sizes.with_microbatch(self.method, given, member.params, member.data.rows, members)
        memory = None if config is given else batch_sizes.accelerator_memory()
        return Trainer(
            self.method, config, mesh, fleet_size > 0, checkpoints, callback, self.progress, self.stop, memory
        )
