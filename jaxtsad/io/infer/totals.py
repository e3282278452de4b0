"""The rows that a spreadsheet adds under a table, such as its totals."""

import dataclasses

import numpy as np
import pandas as pd

from jaxtsad.errors import logger
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.column_roles import column_kind
from jaxtsad.io.infer.numbers import SUMMARY, is_numeric, to_number
from jaxtsad.io.names import hint, quoted
from jaxtsad.io.table import Table

_MOST_ROWS = 6
_LEAST_ROWS_ABOVE = 2
_ROUNDING = 1e-3  # Of a sum of sizes. A sheet may add more digits than it shows.


def without_totals(table: Table) -> Table:
    """`table` without its last rows of totals, means and the like, with a note of them."""
    end = len(table)
    names: list[str] = []
    while end > max(len(table) - _MOST_ROWS, _LEAST_ROWS_ABOVE) and (name := _summary(table, end - 1)):
        end, names = end - 1, [name, *names]
    if not names:
        return table
    logger.warning("%s: left out the %s under the table", table.source, " and the ".join(names))
    columns, reread = [_as_if_parsed(column.iloc[:end]) for column in table.columns], table.reread
    return dataclasses.replace(
        table, columns=columns, frame=None, reread=reread and (lambda at: reread(at).iloc[:end])
    )


def _summary(table: Table, row: int) -> str | None:
    """What to call a row that sums up those above it; None for a row of data.

    It has no time. A word such as "Total" stands among dates or numbers, or its cells are the columns' sums.
    """
    suspects = [
        column
        for name, column in zip(table.names, table.columns, strict=True)
        if not is_numeric(column) or hint(name) in ("stamp", "time")
    ]
    cells = ["" if pd.isna(cell := column.iloc[row]) is True else str(cell) for column in suspects]
    if not suspects or any(kind(cell) in ("date", "clock") for cell in cells):
        return None
    doubtful = False
    for column, cell in zip(suspects, cells, strict=True):
        worded = bool(SUMMARY.fullmatch(cell))
        if worded or not cell:
            out_of_place = column_kind(above := column.iloc[:row]) in ("date", "clock", "number")
            if worded and out_of_place and not above.eq(cell).any():
                return f"row {quoted(cell)}"
            doubtful |= worded or out_of_place
    return "row of totals" if doubtful and _holds_sums(table, row) else None


def _holds_sums(table: Table, row: int) -> bool:
    telling = False
    for column in table.columns:
        if not is_numeric(column):
            if column_kind(column) != "number":
                continue
            column = column.map(lambda cell: to_number(cell, table.decimal))
        *above, last = numbers = column.iloc[: row + 1].to_numpy(np.float64, na_value=np.nan)
        if np.isfinite(last):
            rounding = _ROUNDING * np.sqrt(np.nansum(numbers**2))
            if abs(np.nansum(above) - last) > rounding:
                return False
            telling |= bool(np.count_nonzero(np.nan_to_num(above)) > 1)
    return telling


def _as_if_parsed(column: pd.Series) -> pd.Series:
    """The column in the type that it has without a word or an empty cell at its end."""
    column = column.infer_objects()
    if (
        column.dtype.kind == "f"
        and not column.hasnans
        and (column.abs() < 2**53).all()
        and (column % 1 == 0).all()
    ):
        return column.astype(np.int64)
    plain = (
        column.dtype.kind == "O" and column.astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,17})", na=False).all()
    )
    return column.astype(np.int64) if plain else column
