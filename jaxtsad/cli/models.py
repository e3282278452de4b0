"""Opening a saved model for a command."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.running import is_short, start_jax
from jaxtsad.errors import InputError


def is_short_with(model: Path, files: list[Path]) -> bool:
    from jaxtsad.api.saving.folders import MODEL_FILE

    try:
        header = json.loads((model / MODEL_FILE).read_bytes())
        return is_short(header["config"], files, "entities" in header)
    except (OSError, ValueError, LookupError, TypeError):  # Loading says what is wrong.
        return False


def load_detector(
    model: Path, settings: list[str] | None, all_cores: bool = True, rules: Path | None = None
) -> Any:
    overrides = options.parse_settings(settings)
    start_jax(all_cores)
    detector = jaxtsad.load(model)
    detector = detector.with_settings(overrides) if overrides else detector
    return detector if rules is None else detector.with_rules(rules)


def with_entities_of(detector: Any, model: Path, reading: "jaxtsad.ReadOptions") -> "jaxtsad.ReadOptions":
    """`reading`, whose `by` is set exactly if the model has entities: by default, to its own column."""
    if isinstance(detector, jaxtsad.EntityDetector):
        return dataclasses.replace(reading, by=reading.by or detector.by)
    if reading.by is not None:
        raise InputError(f"{model} is the model of one series: fit it with --by for a model of each")
    return reading
