"""Many detectors of one shape, scored together."""

import functools
from collections.abc import Sequence
from typing import Any, overload

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtsad.api.batch import batch_driver, score_all
from jaxtsad.api.detector import Detector
from jaxtsad.api.result import Result
from jaxtsad.config.editing import frozen
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.io import read_for_model
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.hosts import together
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.model import Model, device_stages

_MEMBERS_A_DEVICE = 16  # At a time, so that working memory does not grow with the fleet.

Drivers = list[tuple[list[int], Driver]]  # Each with the numbers of the members that it scores.


class Fleet(Sequence[Detector]):
    """A sequence of detectors that are scored together.

    Args:
        detectors: with the same settings, seed and channel count, from `fit_fleet` or from `load`.

    Examples:
        >>> first, second = jaxtsad.Fleet([detector, detector]).score([test, test[:300]])
        >>> second.scores.shape
        (300,)
    """

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self._detectors = list(detectors)
        kinds = {(each.method, frozen(each.config), each.model.seed, len(each.columns)) for each in detectors}
        if len(kinds) != 1:
            raise InputError(
                "a fleet needs one or more detectors of the same settings, seed and channel count"
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"_detectors": self._detectors}  # Without the compiled programs.

    def __len__(self) -> int:
        return len(self._detectors)

    @overload
    def __getitem__(self, index: int) -> Detector: ...
    @overload
    def __getitem__(self, index: slice) -> list[Detector]: ...
    def __getitem__(self, index: int | slice) -> Detector | list[Detector]:
        return self._detectors[index]

    @together()
    def score(self, data: Sequence[Any], *, first_row: int | None = None) -> list[Result]:
        """Each member's result for its own series. The scorer is vmapped, whatever their lengths.

        Args:
            data: a (rows, channels) input for each member.
            first_row: as for `Detector.score`.
        """
        refuse_fork()
        if len(data) != len(self):
            raise InputError(f"the fleet has {len(self)} members, and got {len(data)} series")
        series = [read_for_model(member.model.encoder, own) for member, own in zip(self, data, strict=True)]
        return score_fleet([member.model for member in self], self._drivers, series, first_row)

    @functools.cached_property
    def _drivers(self) -> Drivers:
        return fleet_drivers([member.model for member in self], device_mesh())


def fleet_drivers(models: Sequence[Model], mesh: Mesh) -> Drivers:
    """Members share a program if their stages have the same form, as they mostly do."""
    groups: dict[Any, list[int]] = {}
    for number, model in enumerate(models):
        leaves, structure = jax.tree.flatten(device_stages(model))
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(number)
    drivers = []
    for numbers in groups.values():
        parts = np.array_split(numbers, -(-len(numbers) // (_MEMBERS_A_DEVICE * mesh.size)))
        for part in parts:  # A shorter part is filled up, to share the first one's program.
            filled = [models[number] for number in np.resize(part, len(parts[0]))]
            drivers.append((part.tolist(), batch_driver(filled, mesh)))
    return drivers


def score_fleet(
    models: Sequence[Model], drivers: Drivers, members: Sequence[Series], first_row: int | None
) -> list[Result]:
    """Each model's result for its own series, which has the model's columns."""
    results: dict[int, Result] = {}
    for numbers, driver in drivers:
        some, own = [models[number] for number in numbers], [members[number] for number in numbers]
        results |= zip(numbers, score_all(some, driver, own, first_row), strict=True)
    return [results[number] for number in range(len(models))]
