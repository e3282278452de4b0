"""A model folder: `model.json`, and the Orbax checkpoint that it names.

Each save writes its arrays under a new name and then replaces `model.json`, so the folder holds a whole
model at every moment.
"""

import json
import os
import pathlib
import secrets
import shutil
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from jax.experimental import multihost_utils

from jaxtsad.atomic import replacing
from jaxtsad.data.clock import Clock
from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows
from jaxtsad.data.scaling import Scaler
from jaxtsad.data.splitting import Split
from jaxtsad.errors import InputError
from jaxtsad.methods.configs import saved_config
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.saving.folders import ARRAYS_FOLDER, MODEL_FILE, MODEL_FORMAT, check_replaceable, read_header
from jaxtsad.saving.packing import check_version, checksum, pack, unpack
from jaxtsad.scoring.calibration import Calibration
from jaxtsad.scoring.model import Model
from jaxtsad.sharding import is_lead_host, wait_for_hosts

FORMAT_VERSION = 1


def _new_arrays_name() -> str:
    number: Any = np.uint32(secrets.randbits(32))
    if jax.process_count() > 1:
        number = multihost_utils.broadcast_one_to_all(number)
    return f"arrays-{int(number):08x}"


def write_model(path: str | os.PathLike[str], model: Model) -> None:
    """Saves `model`. With several hosts, all must call this."""
    check_replaceable(path)
    folder, encoder, name = pathlib.Path(path).absolute(), model.encoder, _new_arrays_name()
    tree = {
        "params": model.params,
        "reference": model.reference._asdict(),
        "calibration": model.calibration._asdict(),
    }
    outline, arrays = pack(tree)
    header = {
        "format": MODEL_FORMAT,
        "format_version": FORMAT_VERSION,
        "config": model.config.to_dict(),
        "seed": model.seed,
        "columns": encoder.columns,
        "named": encoder.named,
        "scaler": {field: values.tolist() for field, values in encoder.scaler._asdict().items()},
        "clock": encoder.clock._asdict(),
        "threshold": float(model.calibration.threshold_state["threshold"]),
        "arrays": {"folder": name, "sha256": checksum(tree), "outline": outline},
    }
    try:
        with ocp.Checkpointer(ocp.StandardCheckpointHandler()) as checkpointer:
            checkpointer.save(folder / name, arrays)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot save the model in {path}: {error}") from error
    if is_lead_host():
        with replacing(folder / MODEL_FILE) as partial:
            partial.write_text(json.dumps(header, indent=1))
        for entry in folder.iterdir():
            if ARRAYS_FOLDER.fullmatch(entry.name) and entry.name != name:
                shutil.rmtree(entry)
    wait_for_hosts("model saved")


def read_model(path: str | os.PathLike[str], method: Method | None = None) -> Model:
    """The model in a folder. `method` is needed for a record of your own."""
    header = read_header(pathlib.Path(path))
    try:
        check_version(header, FORMAT_VERSION, f"the model in {path}")
        name = header["config"]["method"]
        if method is None and name not in METHODS:
            raise InputError(f"the model in {path} uses the method {name!r}: pass its record to load()")
        return _assemble(pathlib.Path(path).absolute(), header, method or get_method(name))
    except InputError:
        raise
    except Exception as error:  # Orbax and TensorStore report damage with many types.
        raise InputError(f"the model in {path} is damaged or cut short: copy or fit it again") from error


def _assemble(folder: pathlib.Path, header: dict[str, Any], method: Method) -> Model:
    config, stored = saved_config(header["config"], method), header["arrays"]
    if not ARRAYS_FOLDER.fullmatch(stored["folder"]):
        raise ValueError("the arrays lie outside the model")
    with ocp.Checkpointer(ocp.PyTreeCheckpointHandler()) as checkpointer:
        tree = unpack(stored["outline"], checkpointer.restore(folder / stored["folder"]))
    if checksum(tree) != stored["sha256"]:
        raise ValueError("the arrays differ from those that were saved")
    scaler = Scaler(**{field: np.array(values) for field, values in header["scaler"].items()})
    if any(field.shape != (len(header["columns"]),) for field in scaler):
        raise ValueError("the scaler does not fit the columns")
    encoder = Encoder(
        tuple(header["columns"]), header["named"], scaler, Clock(**header["clock"]), config.data.clip
    )
    reference = Split(
        **{part: [Rows(*piece) for piece in pieces] for part, pieces in tree["reference"].items()}
    )
    params, calibration = jax.device_put(tree["params"]), Calibration(**tree["calibration"])
    return Model(method, config, header["seed"], encoder, params, reference, calibration)
