"""From a model folder to a detector."""

import os
from typing import Any

from jaxtsad.api.detector import Detector
from jaxtsad.api.entities.detector import EntityDetector
from jaxtsad.api.saving.models import Entities, read_model
from jaxtsad.methods.record import Method
from jaxtsad.runtime.forks import refuse_fork


def load(path: str | os.PathLike[str], method: Method | None = None) -> Any:
    """Opens the `Detector` or `EntityDetector` that `save` wrote, in this or any earlier release.

    Loading runs no code from the folder.

    Args:
        path: a model folder, on a disk or in a bucket.
        method: its record, if the method is your own.

    Examples:
        >>> detector.save("model")
        >>> jaxtsad.load("model").threshold == detector.threshold
        True
    """
    refuse_fork()
    saved = read_model(path, method)
    if isinstance(saved, Entities):
        return EntityDetector(saved.by, {name: Detector(model) for name, model in saved.models.items()})
    return Detector(saved)
