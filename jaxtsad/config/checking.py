"""Holding a config to its method's keys, types and ranges."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from ml_collections import ConfigDict

import jaxtsad_kernels
from jaxtsad.config.defaults import BASE_RULES
from jaxtsad.config.rules import Rule, at_least, one_of
from jaxtsad.errors import InputError

_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_RULES_BY_TYPE = {int: at_least(1), float: at_least(0)}
_LARGEST_WHOLE_NUMBER = 2**31 - 1


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Nested settings by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping | ConfigDict)
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def coerce(key: str, value: Any, like: Any) -> Any:
    """`value`, which may be text from a command line, in the type of `like`."""
    if not isinstance(like, tuple):
        return _scalar(key, value, type(like))
    if isinstance(value, str):
        value = [item.strip(" '\"") for item in value.strip(" ()[]").split(",") if item.strip()]
    items = value if isinstance(value, tuple | list | np.ndarray) else [value]
    return tuple(_scalar(key, item, type(like[0]) if like else int) for item in items)


def _scalar(key: str, value: Any, kind: type) -> Any:
    parsed = value
    if isinstance(value, str) and kind is bool:
        parsed = _TRUTH.get(value.strip().lower())
    elif isinstance(value, str) and kind is not str:
        try:
            parsed = float(value)
        except ValueError:
            parsed = None
    if kind is str:
        fits = isinstance(parsed, str)
    elif kind is bool or isinstance(parsed, bool | np.bool_):
        fits = kind is bool and isinstance(parsed, bool | np.bool_)
    else:
        fits = isinstance(parsed, numbers.Real) and math.isfinite(parsed)
        fits = fits and (kind is float or parsed == int(parsed))
    if not fits:
        raise InputError(f"{key} must be {_TYPE_NAMES[kind]}, not {value!r}")
    if kind is int and abs(parsed) > _LARGEST_WHOLE_NUMBER:
        raise InputError(f"{key} must be at most {_LARGEST_WHOLE_NUMBER}, not {value!r}")
    return kind(parsed)


def check_ranges(config: ConfigDict, own_rules: Mapping[str, Rule]) -> None:
    """Raises `InputError` for the first setting that is out of range."""
    kernels = one_of("auto", *jaxtsad_kernels.IMPLEMENTATIONS)
    rules = {**BASE_RULES, "compute.kernels": kernels, **own_rules}
    for key, value in flatten(config).items():
        for item in value if isinstance(value, tuple) else (value,):
            rule = rules.get(key, _RULES_BY_TYPE.get(type(item)))
            if rule and not rule.allows(item):
                raise InputError(f"{key} must be {rule.wanted}, not {item!r}")


def check_stride(config: ConfigDict) -> None:
    if config.score.stride + config.score.margin > config.window:
        raise InputError(
            f"score.stride ({config.score.stride}) plus score.margin ({config.score.margin}) must be at "
            f"most window ({config.window}): lower them too"
        )
