"""What a model folder holds, and which folders may be written to."""

import os
from typing import Any

from etils import epath

from jaxtsad.errors import InputError
from jaxtsad.storage.atomic import PARTIAL_PREFIX
from jaxtsad.storage.locations import entries, failing_as, in_bucket, locate
from jaxtsad.storage.snapshots import ARRAYS_FOLDER, Damage, read_snapshot

MODEL_FILE = "model.json"
MODEL_FORMAT = "jaxtsad model"


def check_header(folder: epath.Path, header: Any) -> None:
    """Raises `InputError` unless the folder's `model.json`, None if absent, is one of ours."""
    if header is None:
        if not folder.exists():
            raise InputError(f"{folder}: no such model folder")
        remedy = "give the folder that `fit` wrote"
        if (folder / "checkpoints").is_dir():
            remedy = "finish its training with `fit --resume`"
        raise InputError(f"{folder} is not a jaxtsad model, as it has no {MODEL_FILE}: {remedy}")
    if not isinstance(header, dict) or header.get("format") != MODEL_FORMAT:
        raise InputError(f"{folder} is not a jaxtsad model: another program wrote its {MODEL_FILE}")


def _is_left_by_fit(entry: epath.Path) -> bool:
    if entry.name == "checkpoints" and entry.is_dir():
        return (entry / "run.json").exists() or all(map(_is_left_by_fit, entries(entry)))
    return entry.name.startswith(PARTIAL_PREFIX) or bool(ARRAYS_FOLDER.fullmatch(entry.name))


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Raises `InputError` unless `path` is new, empty, a model, or what an unfinished fit left."""
    folder = locate(path)
    with failing_as(f"cannot save a model at {folder}"):
        if not in_bucket(folder):
            nearest = next(place for place in (folder, *folder.parents) if place.exists())
            if not nearest.is_dir() or not os.access(nearest, os.W_OK):
                raise OSError(f"{nearest} is not a folder that can be written to")
        if not all(map(_is_left_by_fit, entries(folder))):
            try:
                read_snapshot(folder / MODEL_FILE, lambda header: check_header(folder, header))
            except (InputError, Damage) as error:
                raise InputError(
                    f"{folder} holds something other than a jaxtsad model: choose a new folder"
                ) from error
