"""CSV, TSV and whitespace tables.

pandas parses a regular file directly. Any other goes through `_Rows`, which drops what is not data and
knows each row's line.
"""

import csv
import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.formats import delimiters
from jaxtsad.io.formats.decoding import TextFile
from jaxtsad.io.formats.header import HEAD_ROWS, find_header
from jaxtsad.io.formats.pandas_csv import parse_column, parse_file, parse_rows
from jaxtsad.io.infer.cells import is_two_way, kind, plain, readings
from jaxtsad.io.infer.numbers import decimal_mark
from jaxtsad.io.names import counted
from jaxtsad.io.table import Table

_SAMPLE_CELLS = 2000


def lines_above_data(file: TextFile, decimal: str | None) -> int:
    return _Rows(file, delimiters.find_delimiter(_first_lines(file), decimal)).lines_above


def _first_lines(file: TextFile) -> list[str]:
    lines = list(itertools.islice(filter(str.strip, file.lines()), HEAD_ROWS))
    if not lines:
        raise InputError(f"{file.source} is empty")
    return lines


def read_delimited(file: TextFile, decimal: str | None) -> Table:
    lines = _first_lines(file)
    rows = _Rows(file, delimiters.find_delimiter(lines, decimal))
    width = len(rows.header.names)
    sample = [cells for _, cells in itertools.islice(rows, max(2, min(HEAD_ROWS, _SAMPLE_CELLS // width)))]
    if not sample:
        raise InputError(f"{file.source} has a header and no rows")
    cells = [cell for row in sample for cell in row]
    decimal = decimal or decimal_mark(cells)
    doubtful = (
        decimal is None and rows.delimiter == ";" and any(is_two_way(readings(plain(c))) for c in cells)
    )
    settings: dict[str, Any] = {
        "names": range(width),
        "dtype": str if doubtful else None,
        "decimal": decimal or ".",
    }
    # Skipping spaces slows pandas down, so it is asked for only where there are some.
    settings["skipinitialspace"] = any(f"{rows.delimiter} " in line or line[0] == " " for line in lines[-20:])
    frame = parse_file(file, rows.delimiter, rows.lines_above, settings)
    regular = frame is not None
    if frame is None:
        frame = parse_rows((cells for _, cells in rows), settings)
        if rows.empty:
            logger.warning("%s: skipped %s", file.source, counted(rows.empty, "empty row"))

    def reread(at: int) -> pd.Series:
        if regular:
            return parse_column(file, rows.delimiter, rows.lines_above, settings, at)
        return pd.Series([cells[at] for _, cells in rows])

    guesses = [*file.guesses(), *rows.header.guesses()]
    if width > 1 and rows.delimiter != ",":
        guesses.insert(0, f"separated by {delimiters.DELIMITER_NAMES[rows.delimiter]}")
    columns, names = [column for _, column in frame.items()], list(rows.header.names)
    if (
        not rows.header.named
        and width > 1
        and not any(row[-1] for row in sample)
        and columns[-1].isna().all()
    ):
        names[-1] = ""  # Each line ends in a delimiter.
    table = Table(file.source, names, columns, rows.header.named, rows.locate, decimal, guesses=guesses)
    table.from_text, table.frame, table.dots_may_group = True, frame, rows.delimiter == ";"
    table.reread = reread
    return table


class _Rows:
    """The data rows of a file, each with its line number and as many cells as the header has."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.file, self.delimiter, self.empty = file, delimiter, 0
        head = []
        for number, cells in itertools.islice((row for row in self._split() if any(row[1])), HEAD_ROWS):
            limits.check_columns(file.source, len(cells))
            head.append((number, cells))
        if not head:
            raise InputError(f"{file.source} is empty")
        self.header = find_header([cells for _, cells in head])
        self._header_cells = None if self.header.row is None else head[self.header.row][1]
        self.lines_above = head[self.header.start - 1][0] if self.header.start else 0
        if self.header.start:  # A name may hold a line break.
            self.lines_above += sum(cell.count("\n") for cell in head[self.header.start - 1][1])

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        width, gap, self.empty = len(self.header.names), 0, 0
        for number, cells in self._split():
            if number <= self.lines_above or (cells and self._is_comment(cells)):
                continue
            if not any(cells) and not (width == 1 and '"' in self._line):  # pandas writes NaN as "".
                gap += len(cells) > 1 or width == 1
                continue
            if self.header.named and cells == self._header_cells and kind(cells[0]) != "word":
                continue
            if len(cells) != width:
                if any(cells[width:]) or any(self.header.names[len(cells) :]):
                    raise InputError(
                        f"{self.file.source}, line {number}: {counted(len(cells), 'cell')} where "
                        f"{'other rows have' if self.header.row is None else 'the header has'} {width}: "
                        "complete or remove the line, and check its quotes"
                    )
                cells = (cells + [""] * width)[:width]
            self.empty, gap = self.empty + gap, 0
            yield number, cells

    def locate(self, row: int) -> str:
        return next((f"line {number}" for number, _ in itertools.islice(self, row, None)), "last line")

    def _is_comment(self, cells: list[str]) -> bool:
        fits = self.header.starts_with_text and len(cells) == len(self.header.names) > 1
        return delimiters.is_comment(cells[0]) and not (fits and delimiters.is_numbered_name(cells[0]))

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        def lines() -> Iterator[str]:
            for line in self.file.lines():
                self._line = line
                yield line

        self._line, number = "", 0
        try:
            for number, cells in delimiters.split_rows(lines(), self.delimiter):
                yield number, cells
        except csv.Error as error:
            problem = "a quote is never closed, or a cell is far too long"
            raise InputError(f"{self.file.source}, line {number + 1}: {problem}: correct the line") from error
