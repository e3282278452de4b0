"""Checking where results will go, before the work that makes them."""

import os
from collections.abc import Iterable
from pathlib import Path

from jaxtsad.cli.running import writes_outputs
from jaxtsad.errors import InputError
from jaxtsad.storage.urls import check_local


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Raises `InputError` unless each output is a file that can be written and replaces nothing in use."""
    if not writes_outputs():
        return
    sources, seen = [path for path in inputs if path is not None], set()
    for path in filter(None, outputs):
        try:
            _check_writable(path)
            if path.exists() and not path.is_file():
                continue  # A pipe or a device.
            if any(_is_part_of(path, source) for source in sources):
                raise InputError(f"cannot write {path}: it is an input of this command; choose another path")
            if path.resolve() in seen:
                raise InputError(f"cannot write two results to {path}: choose another path for one")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
        seen.add(path.resolve())


def _check_writable(path: Path) -> None:
    check_local(path)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if path.exists() and not path.is_file():
        return
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written to")


def _is_part_of(path: Path, source: Path) -> bool:
    """Whether `path` is the file `source`, or a part of the model in the folder `source`."""
    if not source.is_dir():
        return path.exists() and source.exists() and path.samefile(source)
    if not path.resolve().is_relative_to(source.resolve()):
        return False
    top = path.resolve().relative_to(source.resolve()).parts[0]
    return top in ("model.json", "checkpoints") or top.startswith("arrays-")
