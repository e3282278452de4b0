"""A run's checkpoints and training curves. Host 0 writes them, in the background."""

import concurrent.futures
import contextlib
import json
from typing import Any

import jax
import numpy as np
from etils import epath

from jaxtsad.runtime.hosts import is_lead_host, together
from jaxtsad.runtime.sharding import fetch
from jaxtsad.storage.locations import discard, failing_as, in_bucket, read_file, write_file
from jaxtsad.storage.snapshots import Damage, discard_arrays, explaining, write_snapshot
from jaxtsad.training import resuming
from jaxtsad.training.step import TrainState


class Checkpoints:
    """The folder of `run`, which starts over unless it has a latest step. All hosts make the same calls."""

    def __init__(self, folder: epath.Path, run: resuming.SavedRun) -> None:
        self.folder, self.latest, self._leaves = folder, run.latest, run.leaves
        self._header = {
            "format_version": resuming.FORMAT_VERSION,
            "first_version": run.first_version,
            **run.identity,
        }
        self._curves: list[str] = []
        self._writer = concurrent.futures.ThreadPoolExecutor(1)
        self._pending: concurrent.futures.Future[None] | None = None
        with together(), self._writing():
            if is_lead_host():
                self._claim()

    def _writing(self) -> contextlib.AbstractContextManager[None]:
        return failing_as(f"cannot write a checkpoint in {self.folder}")

    def _claim(self) -> None:
        resuming.check_folder(self.folder)
        if self.latest is None:
            write_file(self.folder / resuming.RUN_FILE, json.dumps(self._header, indent=1).encode())
            self._discard_format_1()
        else:  # The points after the checkpoint are about to be repeated.
            for line in (read_file(self.folder / resuming.CURVES_FILE) or b"").splitlines():
                with contextlib.suppress(ValueError, LookupError, TypeError):  # A kill may cut one short.
                    point = json.loads(line)
                    if (point["phase"], point["step"]) <= self.latest:
                        self._curves.append(f"{line.decode()}\n")
        discard_arrays(self.folder / resuming.RUN_FILE, lambda name: True)
        write_file(self.folder / resuming.CURVES_FILE, "".join(self._curves).encode())

    def _discard_format_1(self) -> None:
        for name in resuming.FORMAT_1_FOLDERS:
            discard(self.folder / name)

    def record(self, point: dict[str, Any]) -> None:
        """Adds a point to the curves. A bucket cannot append, and gets them with each checkpoint."""
        line = f"{json.dumps(point)}\n"
        if is_lead_host() and in_bucket(self.folder):
            self._curves.append(line)
        elif is_lead_host():
            with self._writing(), open(self.folder / resuming.CURVES_FILE, "a") as curves:
                curves.write(line)

    def save(self, phase: int, step: int, state: TrainState) -> None:
        """Starts writing `state`, and returns once it may be donated."""
        self.wait()
        leaves = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(fetch(state)))}
        self.latest = (phase, step)
        if is_lead_host():
            header = {**self._header, "latest": {"phase": phase, "step": step}}
            self._pending = self._writer.submit(self._write, header, leaves, list(self._curves))

    def _write(self, header: dict[str, Any], leaves: dict[str, np.ndarray], curves: list[str]) -> None:
        if in_bucket(self.folder):
            write_file(self.folder / resuming.CURVES_FILE, "".join(curves).encode())
        write_snapshot(self.folder / resuming.RUN_FILE, header, leaves)
        if header["first_version"] == 1:
            self._discard_format_1()

    def wait(self) -> None:
        """Returns when the latest checkpoint is durable, or raises on all hosts why it is not."""
        with together(), self._writing():
            if self._pending:
                self._pending.result()

    def restore(self, like: TrainState, fleet: bool) -> TrainState:
        """The state that the run was opened with, in NumPy, with the structure of `like`."""
        leaves, structure = jax.tree.flatten(like)
        saved, self._leaves = self._leaves, {}

        def restored(number: int, leaf: jax.Array) -> np.ndarray:
            array = saved.pop(str(number), np.zeros(0, leaf.dtype))
            if not leaf.size:
                return np.zeros(leaf.shape, leaf.dtype)
            if fleet and array.size:  # Copies of the last member fill the devices, however many they are.
                array = array[np.minimum(np.arange(len(leaf)), len(array) - 1)]
            if (array.shape, array.dtype) != (leaf.shape, leaf.dtype):
                raise Damage("its arrays do not fit this method's network and optimiser")
            return array

        with explaining(f"the checkpoint in {self.folder}", resuming.REMEDY):
            return jax.tree.unflatten(structure, [restored(*numbered) for numbered in enumerate(leaves)])

    def close(self) -> None:
        """Lets a write that is under way end."""
        self._writer.shutdown()
