"""A fitted detector for each entity."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict

from jaxtsad.api.detector import Detector
from jaxtsad.api.entities.result import EntityResult
from jaxtsad.api.entities.stream import EntityStream
from jaxtsad.api.exclusions import mark_excluded, read_incidents
from jaxtsad.api.fleet import Fleet
from jaxtsad.errors import InputError
from jaxtsad.io import Entities, ReadOptions, read_entities, read_for_model
from jaxtsad.io.names import listing
from jaxtsad.io.segments import as_segments, by_entity
from jaxtsad.methods.record import Method
from jaxtsad.runtime.hosts import together


class EntityDetector(Mapping[str, Detector]):
    """A `Detector` for each name in the column `by`. `fit(train, by=...)` and `load` make one.

    Examples:
        >>> table = pd.DataFrame(train, columns=["a", "b", "c"]).assign(host=["east", "west"] * 1000)
        >>> detectors = jaxtsad.fit(table, by="host")
        >>> list(detectors), detectors["west"].columns
        (['east', 'west'], ('a', 'b', 'c'))
    """

    def __init__(self, by: str, detectors: Mapping[str, Detector]) -> None:
        self.by, self._detectors = by, dict(detectors)
        self._first = next(iter(detectors.values()))

    def __getitem__(self, name: Any) -> Detector:
        return self._detectors[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._detectors)

    def __len__(self) -> int:
        return len(self._detectors)

    def __repr__(self) -> str:
        return (
            f"EntityDetector({self.method.name}, {len(self):,} by {self.by!r}, {len(self.columns)} channels)"
        )

    @property
    def method(self) -> Method:
        return self._first.method

    @property
    def config(self) -> ConfigDict:
        return self._first.config

    @property
    def columns(self) -> tuple[str, ...]:
        return self._first.columns

    @property
    def rules(self) -> dict[str, Any]:
        return self._first.rules

    @property
    def named(self) -> bool:
        return self._first.named

    @together()
    def score(self, data: Any, *, by: str | None = None, first_row: int | None = None) -> EntityResult:
        """Scores each entity's rows of a DataFrame or a file with its own detector, all as one fleet.

        Args:
            by: the column of names, if it is not the one of training.
            first_row: as for `Detector.score`, for each entity.
        """
        entities = self.matched(read_entities(data, ReadOptions(by=by or self.by), self.columns, self.named))
        results = Fleet([self[name] for name in entities]).score(list(entities.values()), first_row=first_row)
        return EntityResult(entities.column, dict(zip(entities, results, strict=True)), entities.places)

    def matched(self, entities: Entities) -> Entities:
        """`entities` as their detectors read them."""
        self._check_known(entities)
        series = {name: read_for_model(self[name].model.encoder, own) for name, own in entities.items()}
        return dataclasses.replace(entities, series=series)

    def _check_known(self, entities: Entities) -> None:
        if not entities:
            raise InputError(f"{entities.source} has no rows")
        if strangers := [name for name in entities if name not in self]:
            raise InputError(
                f"{entities.source}: the model has no {entities.column} {listing(strangers)}, only "
                f"{listing(list(self))}: fit it again with theirs, or leave those rows out"
            )

    def stream(
        self,
        state: str | os.PathLike[str] | None = None,
        *,
        by: str | None = None,
        first_row: int | None = None,
        events: bool = False,
    ) -> EntityStream:
        """A stream for each entity, behind one `push` and one state file. See `Detector.stream`."""
        stream = EntityStream(self._detectors, by or self.by, first_row, events)
        if state is not None:
            stream.restore(state)
        return stream

    def with_settings(self, overrides: Mapping[str, Any]) -> "EntityDetector":
        """`Detector.with_settings` of each."""
        return EntityDetector(self.by, {name: each.with_settings(overrides) for name, each in self.items()})

    def with_rules(self, rules: Mapping[Any, Any] | str | os.PathLike[str] | None) -> "EntityDetector":
        """`Detector.with_rules` of each."""
        rules = self._first.with_rules(rules).rules  # A file is read once.
        return EntityDetector(self.by, {name: each.with_rules(rules) for name, each in self.items()})

    @together()
    def update(
        self,
        rows: Any,
        *,
        by: str | None = None,
        exclude: Any = None,
        first_row: int | None = None,
        progress: bool = True,
    ) -> "EntityDetector":
        """`Detector.update` of each entity that has rows here. The others stay as they are."""
        options = ReadOptions(by=by or self.by)
        tables = [read_entities(item, options, self.columns, self.named) for item in as_segments(rows)]
        for table in tables:
            self._check_known(table)
        updated = {
            name: self[name].update(own, first_row=first_row, progress=progress)
            for name, own in by_entity(mark_excluded(tables, read_incidents(exclude, options.by))).items()
        }
        return EntityDetector(self.by, self._detectors | updated)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one model folder for all."""
        from jaxtsad.api.saving import models

        models.write_model(path, models.Entities(self.by, {name: each.model for name, each in self.items()}))
