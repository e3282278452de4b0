"""A model folder: `model.json`, and the Orbax checkpoint that it names. It holds one model, or many."""

import os
from typing import Any, NamedTuple

import jax
from etils import epath

from jaxtsad.api.saving.folders import MODEL_FILE, MODEL_FORMAT, check_header, check_replaceable
from jaxtsad.api.saving.serialization import as_json, as_plain, rebuild
from jaxtsad.errors import InputError
from jaxtsad.methods.configs import saved_config
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.runtime.hosts import is_lead_host, together
from jaxtsad.scoring.model import Model
from jaxtsad.storage.locations import failing_as, locate
from jaxtsad.storage.packing import check_version
from jaxtsad.storage.snapshots import Damage, explaining, read_snapshot, read_tree, write_snapshot

FORMAT_VERSION = 3
_IN_HEADER = ("method", "config", "seed", "encoder")


class Entities(NamedTuple):
    """One model for each value of the column `by`, all of one method, config and seed."""

    by: str
    models: dict[str, Model]


def write_model(path: str | os.PathLike[str], model: Model | Entities) -> None:
    """Saves `model`. With several hosts, all must call this: host 0 writes, and the others wait for it."""
    with together():
        if is_lead_host():
            check_replaceable(path)
            folder, (header, tree) = locate(path), _take_apart(model)
            with failing_as(f"cannot save the model in {folder}"):
                write_snapshot(folder / MODEL_FILE, header, tree)


def _take_apart(model: Model | Entities) -> tuple[dict[str, Any], Any]:
    if isinstance(model, Entities):
        first = next(iter(model.models.values()))
        members = [{"entity": name, **_description(member)} for name, member in model.models.items()]
        described = {"entities": {"by": model.by, "members": members}}
        tree: Any = [_arrays(member) for member in model.models.values()]
    else:
        first, described, tree = model, _description(model), _arrays(model)
    shared = {"config": first.config.to_dict(), "seed": first.seed}
    return {"format": MODEL_FORMAT, "format_version": FORMAT_VERSION, **shared, **described}, tree


def _description(model: Model) -> dict[str, Any]:
    encoder = as_json(model.encoder)
    del encoder["clip"]  # The config holds it.
    return {**encoder, "threshold": float(model.calibration.threshold_state["threshold"])}


def _arrays(model: Model) -> dict[str, Any]:
    return {name: as_plain(value) for name, value in model._asdict().items() if name not in _IN_HEADER}


def read_model(path: str | os.PathLike[str], method: Method | None = None) -> Model | Entities:
    """What a folder holds, read by this host alone. `method` is needed for a record of your own."""
    folder = locate(path)
    with explaining(f"the model in {folder}", "copy or fit it again"):
        return read_snapshot(folder / MODEL_FILE, lambda header: _assemble(folder, header, method))


def _assemble(folder: epath.Path, header: Any, method: Method | None) -> Model | Entities:
    check_header(folder, header)
    check_version(header, FORMAT_VERSION, f"the model in {folder}")
    name = header["config"]["method"]
    if method is None and name not in METHODS:
        raise InputError(f"the model in {folder} uses the method {name!r}: pass its record to load()")
    tree = read_tree(folder, header)
    method = method or get_method(name)
    config = saved_config(header["config"], method)

    def member(description: dict[str, Any], arrays: dict[str, Any]) -> Model:
        encoder = {**description, "clip": config.data.clip}
        given = {"method": method, "config": config, "seed": header["seed"], "encoder": encoder}
        model = rebuild(Model, arrays | given)
        scaler = model.encoder.scaler
        if {len(part) for part in (scaler.offset, scaler.scale, scaler.typical, scaler.known)} != {
            len(model.encoder.columns)
        }:
            raise Damage("its scaler does not fit its columns")
        return model._replace(params=jax.device_put(model.params))

    if "entities" not in header:
        return member(header, tree)
    members = header["entities"]["members"]
    if len({own["entity"] for own in members}) != len(tree):
        raise Damage("its entities do not fit its arrays")
    models = {own["entity"]: member(own, arrays) for own, arrays in zip(members, tree, strict=True)}
    return Entities(header["entities"]["by"], models)
