"""What a model folder holds, and which folders may be written to."""

import json
import os
import pathlib
import re
from typing import Any

from jaxtsad.atomic import PARTIAL_PREFIX
from jaxtsad.errors import InputError

MODEL_FILE = "model.json"
MODEL_FORMAT = "jaxtsad model"
ARRAYS_FOLDER = re.compile(r"arrays-[0-9a-f]{8}(\.orbax-checkpoint-tmp.*)?")


def read_header(folder: pathlib.Path) -> dict[str, Any]:
    """The folder's `model.json`, if it is one of ours."""
    if not folder.exists():
        raise InputError(f"{folder}: no such model folder")
    if not (folder / MODEL_FILE).is_file():
        unfinished = (folder / "checkpoints").is_dir()
        remedy = (
            "finish its training with `fit --resume`" if unfinished else "give the folder that `fit` wrote"
        )
        raise InputError(f"{folder} is not a jaxtsad model, as it has no {MODEL_FILE}: {remedy}")
    try:
        header = json.loads((folder / MODEL_FILE).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder / MODEL_FILE} is damaged or cut short: copy or fit the model again"
        ) from error
    if not isinstance(header, dict) or header.get("format") != MODEL_FORMAT:
        raise InputError(f"{folder} is not a jaxtsad model: another program wrote its {MODEL_FILE}")
    return header


def _is_left_by_fit(entry: pathlib.Path) -> bool:
    if entry.name == "checkpoints" and entry.is_dir():
        return (entry / "run.json").is_file() or all(map(_is_left_by_fit, entry.iterdir()))
    return entry.name.startswith(PARTIAL_PREFIX) or bool(ARRAYS_FOLDER.fullmatch(entry.name))


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Raises `InputError` unless `path` is new, empty, a model, or what an unfinished fit left."""
    folder = pathlib.Path(path)
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot save a model at {folder}: {nearest} is not a folder that can be written to")
    if nearest is folder and not all(map(_is_left_by_fit, folder.iterdir())):
        try:
            read_header(folder)
        except InputError as error:
            raise InputError(
                f"{folder} holds something other than a jaxtsad model: choose a new folder"
            ) from error
