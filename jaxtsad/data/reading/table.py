"""Cells in columns, as every format yields them."""

import dataclasses
from collections.abc import Callable

import pandas as pd

from jaxtsad.data.reading.names import quoted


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

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int, column: int) -> str:
        """A cell's address, to begin a message with."""
        return f"{self.source}, {self.locate(row)}, column {quoted(self.names[column])}"
