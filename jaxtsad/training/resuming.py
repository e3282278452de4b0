"""Reading a run's checkpoint, and deciding whether a new run may go on from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from etils import epath
from ml_collections import ConfigDict

from jaxtsad.config.checking import coerce, flatten
from jaxtsad.config.defaults import EARLIER_VALUES
from jaxtsad.errors import InputError, logger
from jaxtsad.methods.configs import get_config, with_overrides
from jaxtsad.methods.record import Method
from jaxtsad.storage import snapshots
from jaxtsad.storage.arrays import read_arrays
from jaxtsad.storage.atomic import PARTIAL_PREFIX
from jaxtsad.storage.locations import entries
from jaxtsad.storage.packing import check_version

RUN_FILE = "run.json"
CURVES_FILE = "curves.jsonl"
# Raise it whenever a preset changes, so that `resumed_config` keeps an earlier run's values.
FORMAT_VERSION = 3
REMEDY = "fit without resuming"
# Format 1 kept each state in steps/NUMBER, where the number is the phase, then the step in ten digits.
FORMAT_1_FOLDERS = ("steps", "discarded")
_PHASE_SPAN = 10**10
# These change the weights by rounding at most.
_FREE_SETTINGS = ("score.", "threshold.", "events.", "train.checkpoint_every", "train.microbatch")


class SavedRun(NamedTuple):
    """What an earlier run left.

    Attributes:
        identity: its seed, its data's digest and its settings, by name.
        first_version: the format in which it began.
        latest: the phase and step of its checkpoint, if it has one.
        leaves: of the state there, by number.
    """

    identity: dict[str, Any]
    first_version: int
    latest: tuple[int, int] | None
    leaves: dict[str, np.ndarray]


def check_folder(folder: epath.Path) -> None:
    """Raises `InputError` unless the folder is new, empty or an earlier run's, even a damaged one."""
    names = {entry.name for entry in entries(folder) if not entry.name.startswith(PARTIAL_PREFIX)}
    others = {
        name for name in names if name not in FORMAT_1_FOLDERS and not snapshots.ARRAYS_FOLDER.fullmatch(name)
    }
    if not names:
        return
    try:
        ours = snapshots.read_snapshot(folder / RUN_FILE, _is_ours)
    except snapshots.Damage:
        ours = others == {RUN_FILE, CURVES_FILE}
    if not ours:
        raise InputError(f"{folder} holds something other than checkpoints: choose another folder")


def _is_ours(header: Any) -> bool:
    return isinstance(header, dict) and {"format_version", "seed", "training data"} <= set(header)


def read_run(folder: epath.Path) -> SavedRun | None:
    """The run in a folder, if there is one."""

    def interpret(header: Any) -> SavedRun | None:
        if header is None:
            return None
        check_version(header, FORMAT_VERSION, f"the checkpoint in {folder}")
        identity = {key: value for key, value in header.items() if key != "arrays"}
        version, latest = identity.pop("format_version"), identity.pop("latest", None)
        if version == 1:
            return _read_format_1(folder, identity)
        first_version = identity.pop("first_version")
        if latest is None:
            return SavedRun(identity, first_version, None, {})
        return SavedRun(
            identity, first_version, (latest["phase"], latest["step"]), snapshots.read_tree(folder, header)
        )

    with snapshots.explaining(f"the checkpoint in {folder}", REMEDY):
        check_folder(folder)
        return snapshots.read_snapshot(folder / RUN_FILE, interpret)


def _read_format_1(folder: epath.Path, identity: dict[str, Any]) -> SavedRun | None:
    numbers = [int(entry.name) for entry in entries(folder / "steps") if entry.name.isdecimal()]
    if not numbers:
        return None
    name = f"steps/{max(numbers)}"
    with snapshots.naming_damage(name):
        leaves = read_arrays(folder / name / "default")
    return SavedRun(identity, 1, divmod(max(numbers), _PHASE_SPAN), leaves)


def _settings(saved: SavedRun, method: Method) -> dict[str, Any]:
    return {**EARLIER_VALUES, **method.earlier_values, **saved.identity}


def resumed_config(saved: SavedRun, method: Method, config: ConfigDict) -> ConfigDict:
    """`config`, with the saved run's values in place of defaults that are newer than that run."""
    if saved.identity.get("method") != config.method:
        return config
    given, preset = flatten(config), flatten(get_config(method, config.preset))
    inherited = {
        key: value
        for key, value in _settings(saved, method).items()
        if key in given
        and key != "preset"
        and given[key] == preset[key] != coerce(key, value, preset[key])
        and (key not in saved.identity or saved.first_version < FORMAT_VERSION)
    }
    if not inherited:
        return config
    logger.info("the checkpoint is from an earlier release, and keeps its %s", ", ".join(inherited))
    return with_overrides(config, inherited, method)


def check_resumable(folder: epath.Path, saved: SavedRun, method: Method, identity: Mapping[str, Any]) -> None:
    """Raises `InputError` if the saved run differs from `identity` in anything that shapes the weights."""
    settings = _settings(saved, method)
    changed = [
        key
        for key, value in identity.items()
        if settings.get(key, value) != value and not key.startswith(_FREE_SETTINGS)
    ]
    if changed:
        named = "method" if "method" in changed else ", ".join(changed)
        raise InputError(f"cannot resume from {folder}: that run had another {named}")
