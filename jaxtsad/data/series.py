"""A multivariate series as it was read, in input order."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

States = Mapping[str, Mapping[str, float]]


@dataclasses.dataclass(frozen=True)
class Series:
    """Rows of numeric channels, with whatever else the input held.

    Attributes:
        values: (rows, channels) floats in the input's units; NaN or inf where a cell is missing.
            May be a read-only memory map.
        columns: a name for each channel; "0", "1", ... when the input has none.
        named: whether the input gave the names, so that they can be matched.
        times: (rows,) `datetime64[ns]`, UTC if the input had zones; None without dates.
        time_column: the input's time or counter column as it was written, to be copied to outputs.
        labels: (rows,) bool from a label column. Scoring never sees it; training leaves those rows out.
        newest_first: whether time runs backwards in the input.
        source: what to call the input in a message.
        states: for each channel of words such as OPEN and CLOSED, the number that stands for each word.
        utc_offsets: (rows,) `timedelta64[ns]`, local time minus UTC; None if the input had no zones.
        excluded: (rows,) bool, the rows that a model must not learn from; None for none.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    named: bool = False
    times: np.ndarray | None = None
    time_column: pd.Series | None = None
    labels: np.ndarray | None = None
    newest_first: bool = False
    source: str = "the data"
    states: States = dataclasses.field(default_factory=dict)
    utc_offsets: np.ndarray | None = None
    excluded: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> "Series":
        return dataclasses.replace(
            self,
            values=self.values[rows],
            times=None if self.times is None else self.times[rows],
            time_column=None if self.time_column is None else self.time_column.iloc[rows],
            labels=None if self.labels is None else self.labels[rows],
            newest_first=self.newest_first != (isinstance(rows, slice) and (rows.step or 1) < 0),
            utc_offsets=None if self.utc_offsets is None else self.utc_offsets[rows],
            excluded=None if self.excluded is None else self.excluded[rows],
        )

    def oldest_first(self) -> "Series":
        """The rows in the order in which they happened."""
        return self[::-1] if self.newest_first else self
