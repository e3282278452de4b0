"""The record of which implementation of each operator was fastest, when `jaxtsad bench` timed them.

A timing holds only for one kind of device and one version of JAX, so the record has an entry for each pair.
"""

import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax

from jaxtsad_kernels import target

_of_pod: dict[str, str] = {}


def record_path() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxtsad", "kernels.json")


def recorded() -> dict[str, str]:
    """The fastest implementation by operator, for this machine's device. It is empty if none was timed."""
    entry = _read().get(_key())
    return entry if isinstance(entry, dict) else {}


def followed() -> dict[str, str]:
    """The winners that programs get. A pod's hosts must compile the same ones, whatever each has on disk."""
    return recorded() if jax.process_count() == 1 else _of_pod


def agree_on(fastest: Mapping[str, str]) -> None:
    """Sets the winners of a pod. Every host must give the same."""
    _of_pod.clear()
    _of_pod.update(fastest)


def record(fastest: Mapping[str, str]) -> Path:
    """Replaces the entry for this machine's device, and keeps the others."""
    path, entries = record_path(), _read() | {_key(): dict(fastest)}
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # A reader never sees half of a file.
        draft = Path(folder, path.name)
        draft.write_text(json.dumps(entries, indent=2))
        draft.replace(path)
    return path


def _key() -> str:
    return f"{target.local_device().device_kind}, JAX {jax.__version__}"


def _read() -> dict[str, Any]:
    """A record that cannot be read is no record: the usual order of kernels is still right, if slower."""
    try:
        entries = json.loads(record_path().read_text())
    except (OSError, ValueError, RuntimeError):
        return {}
    return entries if isinstance(entries, dict) else {}
