"""Excel workbooks."""

import pathlib
import warnings
from typing import Any

import pandas as pd

from jaxtsad.errors import InputError, unknown
from jaxtsad.io import limits
from jaxtsad.io.formats.header import HEAD_ROWS, find_header
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.names import quoted
from jaxtsad.io.table import Table

Sheet = dict[int, list[Any]]  # The rows that are not empty, by number.


def read_workbook(path: pathlib.Path, source: str, wanted: str | None) -> Table:
    """The sheet named `wanted`, or else the first visible one with rows of numbers."""
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(f"{source} is a workbook, which needs openpyxl: pip install openpyxl") from error
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            title, rows = _choose(sheets, source, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its XML and ZIP readers through.
        raise InputError(f"{source} is damaged or cut short: copy or save it again") from error
    table = _sheet_table(rows, source)
    if len(sheets) > 1 and wanted is None:
        table.guesses.insert(0, f"sheet {quoted(title)} of {len(sheets)}")
    return table


def _choose(sheets: list[Any], source: str, wanted: str | None) -> tuple[str, Sheet]:
    if wanted is not None and wanted not in (titles := [sheet.title for sheet in sheets]):
        raise unknown(f"sheet of {source}", wanted, titles)
    fallback = None
    for sheet in sheets:
        if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
            rows = _filled_rows(sheet, source)
            numeric = (any(kind(str(cell)) == "number" for cell in row) for row in rows.values())
            if sum(numeric) > max(2, len(rows) / 2):
                return sheet.title, rows
            if rows and fallback is None:
                fallback = sheet.title, rows
    if fallback is None:
        raise InputError(f"{source} is empty")
    return fallback


def _filled_rows(sheet: Any, source: str) -> Sheet:
    sheet.reset_dimensions()  # Some programs declare the wrong size.
    rows = {}
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [cell.strip() or None if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            limits.check_columns(source, len(cells))
            rows[number] = cells
    return rows


def _sheet_table(rows: Sheet, source: str) -> Table:
    grid = pd.DataFrame(list(rows.values()), list(rows), dtype=object).dropna(axis=1, how="all")
    head = [["" if cell is None else str(cell) for cell in row] for row in grid.to_numpy()[:HEAD_ROWS]]
    header = find_header(head)
    body = grid.iloc[header.start :].infer_objects()
    if body.empty:
        raise InputError(f"{source} has a header and no rows")
    columns = [column for _, column in body.items()]
    table = Table(source, header.names, columns, header.named, lambda row: f"row {body.index[row]}")
    table.from_text, table.guesses = True, header.guesses()
    return table
