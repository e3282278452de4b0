"""Cells in columns, as every format yields them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.io.names import quoted


class Part(NamedTuple):
    """One of some equal parts of an input, counted from 0."""

    number: int
    parts: int

    def of(self, length: int) -> slice:
        return slice(length * self.number // self.parts, length * (self.number + 1) // self.parts)


@dataclasses.dataclass
class Table:
    """Columns whose meaning is not yet known.

    Attributes:
        source: what to call the input in a message.
        names: a tidy name for each column; its position if the input has no names.
        columns: the cells, as numbers, dates or text.
        named: whether the input gave the names.
        locate: from a row's position to where a person finds it, such as "line 12".
        decimal: the decimal mark, if it is known.
        dots_may_group: whether 1.234 may be 1234, as in a file with semicolons.
        from_text: whether the input is text or a sheet, where a bare first column may be the time.
        guesses: what was guessed so far, for the note to the user.
        frame: the same columns together, if they may be used without a copy.
        dated: whether earlier rows have shown that the time column holds dates.
        missing: more words for an empty cell, folded.
        tag_columns: if the format is known to be long: the column of tags, then those that may divide a tag.
        reread: from a column's position to its text, where parsing may have changed it.
        locate_cell: replaces `locate` where the cells of a row come from several lines.
    """

    source: str
    names: list[str]
    columns: list[pd.Series]
    named: bool
    locate: Callable[[int], str] = "row {}".format
    decimal: str | None = None
    from_text: bool = False
    guesses: list[str] = dataclasses.field(default_factory=list)
    frame: pd.DataFrame | None = None
    dots_may_group: bool = False
    dated: bool = False
    missing: frozenset[str] = frozenset()
    tag_columns: tuple[str, ...] = ()
    reread: Callable[[int], pd.Series] | None = None
    locate_cell: Callable[[int, int], str] | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int, column: int) -> str:
        """A cell's address, to begin a message with."""
        where = self.locate(row) if self.locate_cell is None else self.locate_cell(row, column)
        return f"{self.source}, {where}, column {quoted(self.names[column])}"

    def written(self, at: int) -> pd.Series:
        """A column in which 007 and NA are still names."""
        column = self.columns[at]
        intact = isinstance(column.dtype, pd.StringDtype) and not column.hasnans
        return column if intact or self.reread is None else self.reread(at)

    def take(self, rows: np.ndarray) -> "Table":
        """Some of the rows. Like the tables below, it shares its `guesses` with this one."""
        return dataclasses.replace(
            self,
            columns=[column.iloc[rows] for column in self.columns],
            locate=lambda row: self.locate(rows[row]),
            frame=None,
            reread=None,
            locate_cell=None,
        )

    def only(self, positions: Sequence[int]) -> "Table":
        """Some of the columns."""
        reread = self.reread
        return dataclasses.replace(
            self,
            names=[self.names[at] for at in positions],
            columns=[self.columns[at] for at in positions],
            frame=None,
            reread=None if reread is None else lambda at: reread(positions[at]),
        )

    def with_columns(self, new: Mapping[int, pd.Series]) -> "Table":
        if not new:
            return self
        return dataclasses.replace(
            self, columns=[new.get(at, old) for at, old in enumerate(self.columns)], frame=None
        )
