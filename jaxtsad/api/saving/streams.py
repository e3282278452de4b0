"""A stream's state in one `.npz` file: a JSON header and plain arrays."""

import json
import os
import pathlib
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtsad.api.saving.migrations import stream_from_version_1
from jaxtsad.config.checking import flatten
from jaxtsad.errors import InputError
from jaxtsad.scoring.model import Model
from jaxtsad.storage.atomic import replacing
from jaxtsad.storage.packing import check_version, checksum, pack, unpack

FORMAT_VERSION = 3
_FORMAT = "jaxtsad stream"


def _identity(models: Sequence[Model]) -> dict[str, Any]:
    """What a state depends on. The tile size and the kernels change scores only by rounding."""
    settings = flatten({name: part for name, part in models[0].config.items() if name != "events"})
    del settings["score.batch_size"], settings["compute.kernels"]
    return json.loads(json.dumps({"weights": weights_digest(models), **settings}))


def weights_digest(models: Sequence[Model]) -> str:
    return checksum([part for model in models for part in (model.params, model.encoder.scaler)])


def _origin(models: Sequence[Model]) -> str:
    """What stays the same through updates. For one model that has had none, it is its weights' digest."""
    origins = [model.lineage.origin or weights_digest([model]) for model in models]
    return origins[0] if len(origins) == 1 else checksum(origins)


def write_stream_state(path: str | os.PathLike[str], models: Sequence[Model], state: dict[str, Any]) -> None:
    outline, arrays = pack(state)
    header = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "model": _identity(models),
        "origin": _origin(models),
        "state": outline,
    }
    contents: dict[str, Any] = {"header": np.array(json.dumps(header)), **arrays}
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **contents)


def read_stream_state(
    path: str | os.PathLike[str], models: Sequence[Model], entities: bool = False
) -> dict[str, Any]:
    """The state of one model's stream, or of the streams of `entities`.

    Its "updated" tells whether it was saved by another version of these models, before or after an update.
    """
    if not pathlib.Path(path).is_file():
        raise InputError(f"{path}: no such stream state file")
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            if header["format"] != _FORMAT:
                raise ValueError("another format")
            check_version(header, FORMAT_VERSION, f"the stream state in {path}")
            # Only the saved keys are compared, so that a release may add settings.
            identity, weights = _identity(models), header["model"]["weights"]
            updated = weights != identity["weights"] and header.get("origin", weights) == _origin(models)
            if updated:
                identity["weights"] = weights
            if changed := [key for key, value in header["model"].items() if identity.get(key) != value]:
                raise InputError(
                    f"{path} was saved by a detector with other {', '.join(changed[:3])}: use that detector, "
                    "or start a new stream"
                )
            state = unpack(header["state"], arrays)
            if ("entities" in state) != entities:
                raise InputError(
                    f"{path} was saved by a model fitted with{'out' * entities} `by`: use that one"
                )
            if header["format_version"] == 1:
                state = stream_from_version_1(state, models[0])
            return state | {"updated": updated}
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a whole jaxtsad stream state: start a new stream") from error
