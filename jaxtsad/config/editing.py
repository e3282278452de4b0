"""Changing a config, and freezing it."""

from collections.abc import Mapping
from typing import Any

from ml_collections import ConfigDict, FrozenConfigDict

from jaxtsad.config.checking import coerce, flatten
from jaxtsad.errors import InputError, unknown


def override(config: ConfigDict, overrides: Mapping[str, Any]) -> None:
    """Sets dotted keys in place, each in the type that it has."""
    defaults = flatten(config)
    for key, value in flatten(overrides).items():
        if key not in defaults:
            raise unknown("config key", key, defaults)
        if key in ("method", "preset") and value != defaults[key]:
            raise InputError(f"{key} is {defaults[key]!r} here: choose another with --{key} or get_config")
        config.update_from_flattened_dict({key: coerce(key, value, defaults[key])})


def frozen(config: ConfigDict) -> FrozenConfigDict:
    """The hashable settings that a method's programs depend on. Thresholds and events are not among them."""
    settings = config.to_dict().items()
    return FrozenConfigDict({key: value for key, value in settings if key not in ("threshold", "events")})
