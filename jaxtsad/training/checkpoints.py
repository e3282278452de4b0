"""Asynchronous, atomic checkpoints of a run, and its training curves."""

import json
import logging
import os
import pathlib
import shutil
from typing import Any

import jax
import orbax.checkpoint as ocp

from jaxtsad.atomic import PARTIAL_PREFIX, replacing
from jaxtsad.errors import InputError
from jaxtsad.sharding import is_lead_host, wait_for_hosts
from jaxtsad.training.step import TrainState

logger = logging.getLogger("jaxtsad")

RUN_FILE = "run.json"
CURVES_FILE = "curves.jsonl"
_FORMAT_VERSION = 1
_STEPS_FOLDER = "steps"
_PHASE_SPAN = 10**10  # A checkpoint's number is its phase, then its step in ten digits.


class Checkpoints:
    """A run's folder. `run` holds whatever must be the same for a later run to go on from it."""

    def __init__(self, folder: str | os.PathLike[str], run: dict[str, Any], resume: bool) -> None:
        self.folder = pathlib.Path(folder).absolute()
        run = json.loads(json.dumps({"format_version": _FORMAT_VERSION, **run}))
        earlier = self._earlier_run()
        if resume and earlier is not None and earlier != run:
            changed = ", ".join(key for key in {**earlier, **run} if earlier.get(key) != run.get(key))
            raise InputError(f"cannot resume from {folder}: that run had another {changed}")
        wait_for_hosts("checkpoints read")
        if is_lead_host() and not (resume and earlier):
            self._start_over(run)
        wait_for_hosts("checkpoints ready")
        options = ocp.CheckpointManagerOptions(max_to_keep=1, cleanup_tmp_directories=True)
        self._manager = ocp.CheckpointManager(self.folder / _STEPS_FOLDER, options=options)
        latest = self._manager.latest_step()
        self.latest = None if latest is None else divmod(latest, _PHASE_SPAN)
        if resume and self.latest is None:
            logger.info("%s holds no checkpoint yet: starting from the first step", folder)
        if is_lead_host():
            self._trim_curves()

    def _earlier_run(self) -> dict[str, Any] | None:
        try:
            if not self.folder.exists() or all(
                entry.name.startswith(PARTIAL_PREFIX) for entry in self.folder.iterdir()
            ):
                return None
            run = json.loads((self.folder / RUN_FILE).read_text())
            if {"format_version", "seed", "training data"} <= set(run):
                return dict(run)
        except (OSError, ValueError, TypeError):
            pass
        raise InputError(f"{self.folder} holds something other than checkpoints: choose another folder")

    def _start_over(self, run: dict[str, Any]) -> None:
        steps, discarded = self.folder / _STEPS_FOLDER, self.folder / "discarded"
        shutil.rmtree(discarded, ignore_errors=True)
        if steps.exists():
            steps.rename(discarded)  # At once, so that a kill cannot leave half a checkpoint in use.
            shutil.rmtree(discarded)
        with replacing(self.folder / RUN_FILE) as partial:
            partial.write_text(json.dumps(run, indent=1))

    def _trim_curves(self) -> None:
        """Drops the points after the last checkpoint, which the run is about to repeat."""
        path, kept = self.folder / CURVES_FILE, []
        if self.latest is not None and path.exists():
            for line in path.read_text().splitlines(keepends=True):
                if (
                    line.endswith("\n")
                    and (json.loads(line)["phase"], json.loads(line)["step"]) <= self.latest
                ):
                    kept.append(line)
        with replacing(path) as partial:
            partial.write_text("".join(kept))

    def record(self, point: dict[str, Any]) -> None:
        """Appends a point to the training curves."""
        if is_lead_host():
            with (self.folder / CURVES_FILE).open("a") as curves:
                curves.write(json.dumps(point) + "\n")

    def save(self, phase: int, step: int, state: TrainState) -> None:
        """Starts writing `state`, and returns once it may be donated."""
        if self.latest != (phase, step):
            leaves = {str(number): leaf for number, leaf in enumerate(jax.tree.leaves(state)) if leaf.size}
            self._manager.save(phase * _PHASE_SPAN + step, args=ocp.args.StandardSave(leaves), force=True)
            self.latest = (phase, step)

    def restore(self, like: TrainState) -> TrainState:
        """The latest state, with the structure and sharding of `like`."""
        leaves, structure = jax.tree.flatten(like)
        wanted = {str(number): leaf for number, leaf in enumerate(leaves) if leaf.size}
        try:
            saved = self._manager.restore(self._manager.latest_step(), args=ocp.args.StandardRestore(wanted))
        except Exception as error:
            raise InputError(f"the checkpoint in {self.folder} is damaged: fit without resuming") from error
        return jax.tree.unflatten(
            structure, [saved.get(str(number), leaf) for number, leaf in enumerate(leaves)]
        )

    def close(self) -> None:
        """Waits until all is written."""
        self._manager.close()
