"""The series of several machines, read from one table."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.io.infer.key_columns import Keys
from jaxtsad.io.names import quoted


@dataclasses.dataclass(frozen=True, eq=False)
class Entities(Mapping[str, Series]):
    """A `Series` for each entity, by its name, in order of appearance. All have the same columns.

    Attributes:
        column: the column that names the entities.
        places: for each entity, its rows' places among all the rows of the input.
        source: what to call the input in a message.
    """

    column: str
    series: dict[str, Series]
    places: dict[str, np.ndarray]
    source: str = "the data"

    def __getitem__(self, name: str) -> Series:
        return self.series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    @property
    def labels(self) -> np.ndarray | None:
        """The labels of all rows, in input order."""
        parts = [series.labels for series in self.values() if series.labels is not None]
        return (
            np.concatenate(parts)[np.argsort(np.concatenate(list(self.places.values())))] if parts else None
        )


def entity_source(source: str, column: str, name: str) -> str:
    """What to call one entity's rows in a message."""
    return f"{source}, {column} {quoted(name)}"


def split_series(series: Series, keys: Keys, newest_first: list[bool] | None = None) -> Entities:
    """The rows of `series` by entity. `newest_first` has an entry for each."""
    places = dict(zip(keys.names, keys.rows(), strict=True))
    members = {}
    for number, (name, rows) in enumerate(places.items()):
        own = series[rows]
        members[name] = dataclasses.replace(
            own,
            time_column=None if own.time_column is None else own.time_column.reset_index(drop=True),
            newest_first=newest_first is not None and newest_first[number],
            source=entity_source(series.source, keys.column, name),
        )
    return Entities(keys.column, members, places, series.source)
