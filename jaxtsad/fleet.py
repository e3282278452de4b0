"""Many detectors of one shape, scored together."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, overload

import jax
import numpy as np

from jaxtsad.batch import parts_in_time_order, to_result
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import note_filled
from jaxtsad.data.series import Series
from jaxtsad.detector import Detector
from jaxtsad.errors import InputError
from jaxtsad.result import Result
from jaxtsad.scoring.passes import Pass, Scored, gather
from jaxtsad.scoring.runner import Runner
from jaxtsad.scoring.windows import Cutter
from jaxtsad.sharding import device_mesh, stack_members


class Fleet(Sequence[Detector]):
    """Detectors with the same settings, seed and channel count, from `fit_fleet` or from `load`."""

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self._detectors = list(detectors)
        kinds = {(each.method, frozen(each.config), each.model.seed, len(each.columns)) for each in detectors}
        if len(kinds) != 1:
            raise InputError(
                "a fleet needs one or more detectors of the same settings, seed and channel count"
            )
        self._method, self._config, self._seed, _ = kinds.pop()

    def __len__(self) -> int:
        return len(self._detectors)

    @overload
    def __getitem__(self, index: int) -> Detector: ...
    @overload
    def __getitem__(self, index: slice) -> list[Detector]: ...
    def __getitem__(self, index: int | slice) -> Detector | list[Detector]:
        return self._detectors[index]

    def score(self, data: Sequence[Any], *, first_row: int | None = None) -> list[Result]:
        """Each member's result for its own series. Those of equal length share one vmapped program."""
        if len(data) != len(self):
            raise InputError(f"the fleet has {len(self)} members, and got {len(data)} series")
        series = [member.model.encoder.read(own) for member, own in zip(self, data, strict=True)]
        if len({len(own) for own in series}) > 1:
            return [member.score(own, first_row=first_row) for member, own in zip(self, series, strict=True)]
        scored = gather(self._score_parts(series, first_row), len(series[0]))
        members = zip(self, series, scored, strict=True)
        return [to_result(member.model, own, rows, first_row) for member, own, rows in members]

    def _score_parts(self, series: list[Series], first_row: int | None) -> Iterator[list[Scored]]:
        passes = [Pass(member.model, self._runner, first_row) for member in self]
        cutter = Cutter(self._method, self._config, self._runner)
        for parts in zip(*(parts_in_time_order(self[0].model, own) for own in series), strict=True):
            last = parts[0][1]
            rows = [run.encode(part) for run, (part, _) in zip(passes, parts, strict=True)]
            by_row = jax.tree.map(lambda field: field.swapaxes(0, 1), stack_members(rows, self._runner.mesh))
            finished = cutter.push(by_row, last)
            yield [run.finish(_member(finished, number), last) for number, run in enumerate(passes)]
        for own, run in zip(series, passes, strict=True):
            note_filled(own.source, run.filled_cells)

    @functools.cached_property
    def _runner(self) -> Runner:
        mesh = device_mesh()
        params = stack_members([member.params for member in self], mesh)
        return Runner(self._method, self._config, params, self._seed, mesh, fleet=True)


def _member(tree: Any, number: int) -> Any:
    return jax.tree.map(lambda rows: np.ascontiguousarray(rows[:, number]), tree)
