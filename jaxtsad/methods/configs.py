"""Making configs: from a method's presets, from files, and from other configs."""

import os
import pathlib
import runpy
from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict

from jaxtsad.config.checking import check_ranges, check_stride, flatten
from jaxtsad.config.defaults import EARLIER_VALUES, base_config
from jaxtsad.config.editing import override
from jaxtsad.errors import InputError, unknown
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import DEFAULT_METHOD, get_method

_PUBLISHED_PRESETS = ("paper", "released")  # They train on every row, as the papers do.


def get_config(
    method: str | Method = DEFAULT_METHOD, preset: str = "fast", overrides: Mapping[str, Any] | None = None
) -> ConfigDict:
    """A method's settings, locked so that a mistyped key is an error.

    Args:
        method: a name, or a record of your own.
        preset: "fast" fits on a laptop; "paper" has the published sizes; "released" is the authors' code.
        overrides: new values by dotted key, such as `{"train.steps": 500}`.

    Examples:
        >>> jaxtsad.get_config("d3r", overrides={"train.steps": 500}).train.steps
        500
    """
    method = get_method(method)
    if preset not in method.presets:
        raise unknown("preset", str(preset), method.presets)
    config = base_config()
    config.data.exclude_labelled = preset not in _PUBLISHED_PRESETS
    method.presets[preset](config)
    config.method, config.preset = method.name, preset
    override(config, overrides or {})
    check_ranges(config, method.rules)
    method.check(config)
    check_stride(config)  # Last, so that a method's own, stricter limit is the one that is advised.
    return config.lock()


def with_overrides(config: Any, overrides: Mapping[str, Any], method: Method | None = None) -> ConfigDict:
    """A checked copy of `config` with new values by dotted key. `method` is for a record of your own."""
    if not isinstance(config, Mapping | ConfigDict) or "method" not in config:
        raise InputError("a config must name its method: start from jaxtsad.get_config(...)")
    settings = flatten(config) | flatten(overrides)
    return get_config(method or config["method"], config.get("preset", "fast"), settings)


def saved_config(saved: Mapping[str, Any], method: Method) -> ConfigDict:
    """The config of a saved model. Keys that were added since get the values that keep its results."""
    return get_config(method, saved["preset"], {**EARLIER_VALUES, **method.earlier_values, **flatten(saved)})


def load_config_file(path: str | os.PathLike[str]) -> ConfigDict:
    """Runs a Python file and returns what its `get_config()` does."""
    if not pathlib.Path(path).is_file():
        raise InputError(f"{path}: no such config file")
    try:
        make = runpy.run_path(os.fspath(path)).get("get_config")
        if not callable(make):
            raise InputError("it defines no get_config()")
        return with_overrides(make(), {})
    except Exception as error:
        raise InputError(f"config file {path}: {' '.join(str(error).split())}") from error
