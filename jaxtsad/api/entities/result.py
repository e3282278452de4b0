"""What scoring a table of entities returns."""

import dataclasses
import functools
import os
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.api.result import Result
from jaxtsad.errors import InputError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EntityResult(Mapping[str, Result]):
    """A `Result` for each entity, by its name. The arrays and tables here have all rows, in input order.

    Attributes:
        by: the column that names the entities.
        places: for each entity, the places of its result's rows among the input's.

    Examples:
        >>> table = pd.DataFrame(train, columns=["a", "b", "c"]).assign(host=["east", "west"] * 1000)
        >>> results = jaxtsad.fit(table, by="host").score(table, first_row=0)
        >>> results.scores.shape, results["west"].scores.shape
        ((2000,), (1000,))
    """

    by: str
    results: dict[str, Result]
    places: dict[str, np.ndarray]

    def __getitem__(self, name: Any) -> Result:
        return self.results[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"EntityResult({len(self):,} entities, {len(self.flags):,} rows, {self.flags.sum():,} flagged)"

    @functools.cached_property
    def scores(self) -> np.ndarray:
        return self._joined("scores")

    @functools.cached_property
    def thresholds(self) -> np.ndarray:
        return self._joined("thresholds")

    @functools.cached_property
    def flags(self) -> np.ndarray:
        return self.scores > self.thresholds

    @functools.cached_property
    def channel_scores(self) -> np.ndarray:
        return self._joined("channel_scores")

    @functools.cached_property
    def expected(self) -> np.ndarray:
        return self._joined("expected")

    @functools.cached_property
    def lower(self) -> np.ndarray:
        return self._joined("lower")

    @functools.cached_property
    def upper(self) -> np.ndarray:
        return self._joined("upper")

    @functools.cached_property
    def events(self) -> pd.DataFrame:
        """Every entity's events, after a column of its name. Their rows count that entity's own."""
        starts = [
            self.places[name][result.events["start"].to_numpy() - result.first_row]
            for name, result in self.items()
        ]
        return self._table([result.events for result in self.values()], np.concatenate(starts))

    @property
    def changes(self) -> list[dict[str, Any]]:
        """Every entity's `Result.changes`, each with its name."""
        return [self.named(name, change) for name, result in self.items() for change in result.changes]

    def named(self, name: str, record: dict[str, Any]) -> dict[str, Any]:
        """A record of one entity, with its name first."""
        return {self._heading(record): name, **record}

    def to_frame(self, bands: bool = False) -> pd.DataFrame:
        """The entity's name, and then the columns of `Result.to_frame`."""
        return self._table([result.to_frame(bands) for result in self.values()], self._all_places)

    def report(self, path: str | os.PathLike[str], labels: Any = None) -> None:
        """Writes one HTML report, which ranks the entities by their worst event. `labels` cover all rows."""
        from jaxtsad.report import write_fleet_report

        if labels is not None and len(labels) != len(self.scores):
            raise InputError(f"there are {len(labels):,} labels for {len(self.scores):,} rows")
        own = None if labels is None else {name: np.asarray(labels)[self.places[name]] for name in self}
        write_fleet_report(self, path, own, self.by)

    @property
    def _all_places(self) -> np.ndarray:
        return np.concatenate([self.places[name] for name in self])

    def _heading(self, taken: Container[str]) -> str:
        """What the names stand under: their own column, unless an output has that name."""
        return "entity" if self.by in taken else self.by

    def _joined(self, field: str) -> np.ndarray:
        rows = np.concatenate([getattr(result, field) for result in self.values()])
        return rows[np.argsort(self._all_places)]

    def _table(self, parts: list[pd.DataFrame], places: np.ndarray) -> pd.DataFrame:
        table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        names = np.repeat(np.array(list(self), object), [len(part) for part in parts])
        table.insert(0, self._heading(table), names)
        return table.iloc[np.argsort(places, kind="stable")].reset_index(drop=True)
