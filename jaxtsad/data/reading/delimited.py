"""CSV, TSV and whitespace tables.

pandas parses a regular file directly. Any other goes through `_Rows`, which drops what is not data and
knows each row's line.
"""

import csv
import io
import itertools
import logging
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import pandas as pd

from jaxtsad.data.reading import limits
from jaxtsad.data.reading.cells import is_two_way, kind, plain, readings
from jaxtsad.data.reading.decoding import TextFile
from jaxtsad.data.reading.delimiters import DELIMITER_NAMES, SPACES, find_delimiter, is_comment, split_rows
from jaxtsad.data.reading.header import HEAD_ROWS, find_header
from jaxtsad.data.reading.names import counted
from jaxtsad.data.reading.numbers import decimal_mark
from jaxtsad.data.reading.table import Table
from jaxtsad.errors import InputError

logger = logging.getLogger("jaxtsad")

_SAMPLE_CELLS = 5000


def read_delimited(file: TextFile, decimal: str | None) -> Table:
    lines = list(itertools.islice(filter(str.strip, file.lines()), HEAD_ROWS))
    if not lines:
        raise InputError(f"{file.source} is empty")
    rows = _Rows(file, find_delimiter(lines, decimal))
    width = len(rows.header.names)
    sample = [cells for _, cells in itertools.islice(rows, max(2, min(HEAD_ROWS, _SAMPLE_CELLS // width)))]
    if not sample:
        raise InputError(f"{file.source} has a header and no rows")
    cells = [cell for row in sample for cell in row]
    decimal = decimal or decimal_mark(cells)
    doubtful = (
        decimal is None and rows.delimiter == ";" and any(is_two_way(readings(plain(c))) for c in cells)
    )
    texts = [
        at for at in range(width) if doubtful or any(kind(row[at]) in ("date", "clock") for row in sample)
    ]
    settings = {"names": range(width), "dtype": dict.fromkeys(texts, str), "decimal": decimal or "."}
    frame = _parse_directly(rows, settings)
    if frame is None:
        frame = _parse_row_by_row(rows, settings)
    guesses = [*file.guesses(), *rows.header.guesses()]
    if width > 1 and rows.delimiter != ",":
        guesses.insert(0, f"separated by {DELIMITER_NAMES[rows.delimiter]}")
    columns = [column for _, column in frame.items()]
    return Table(
        file.source, rows.header.names, columns, rows.header.named, rows.locate, decimal, True, guesses
    )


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
            if number <= self.lines_above or (cells and is_comment(cells[0])):
                continue
            if not any(cells) and not (width == 1 and '"' in self._line):  # pandas writes NaN as "".
                gap += bool(cells) or width == 1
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
        return f"line {next(itertools.islice(self, row, None))[0]}"

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        def lines() -> Iterator[str]:
            for line in self.file.lines():
                self._line = line
                yield line

        self._line, number = "", 0
        try:
            for number, cells in split_rows(lines(), self.delimiter):
                yield number, cells
        except csv.Error as error:
            problem = "a quote is never closed, or a cell is far too long"
            raise InputError(f"{self.file.source}, line {number + 1}: {problem}: correct the line") from error


class _IrregularError(Exception):
    """pandas would misread the text, or spend too much on it."""


class _Watched(io.TextIOBase):
    """Hands text to pandas while counting delimiters, since pandas pads short rows without a word."""

    def __init__(self, file: TextIO, delimiter: str) -> None:
        self._file, self._delimiter, self._unended, self.delimiters = file, ord(delimiter), 0, 0

    def read(self, size: int | None = -1) -> str:
        text = self._file.read(limits.MAX_LINE_LENGTH // 4)
        block = text.encode()
        first, last = block.find(b"\n"), block.rfind(b"\n")
        if self._unended + (len(block) if first < 0 else first) > limits.MAX_LINE_LENGTH:
            raise _IrregularError
        if b"\0" in block or b"#" in block or b"\x1a" in block:
            raise _IrregularError
        self._unended = self._unended + len(block) if last < 0 else len(block) - last - 1
        self.delimiters += int(np.count_nonzero(np.frombuffer(block, np.uint8) == self._delimiter))
        return text


def _parse(text: Any, delimiter: str, settings: dict[str, Any]) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Mixed columns are read cell by cell later.
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            text,
            sep=r"\s+" if delimiter == SPACES else delimiter,
            header=None,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=len(settings["names"]) > 1,
            **settings,
        )


def _parse_directly(rows: _Rows, settings: dict[str, Any]) -> pd.DataFrame | None:
    """The frame, or None if the file has ragged, empty or other rows that are not data."""
    with rows.file.open() as file:
        for _ in range(rows.lines_above):
            file.readline()
        watched = _Watched(file, rows.delimiter)
        try:
            frame = _parse(watched, rows.delimiter, settings)
        except (_IrregularError, pd.errors.ParserError, pd.errors.ParserWarning):
            return None
    first, last = frame.iloc[:, 0], frame.iloc[:, -1]
    if rows.delimiter == SPACES:
        complete = last.notna().all()
    else:
        complete = watched.delimiters == len(frame) * (frame.shape[1] - 1)
    if not complete or frame[last.isna() & first.isna()].isna().all(axis=1).any():
        return None
    repeats_header = last.dtype.kind == "O" and (last == rows.header.names[-1]).any()
    return None if repeats_header else frame


def _parse_row_by_row(rows: _Rows, settings: dict[str, Any]) -> pd.DataFrame:
    with tempfile.SpooledTemporaryFile(2**26, "w+", encoding="utf-8", newline="") as regular:
        csv.writer(regular, delimiter="\t", lineterminator="\n").writerows(cells for _, cells in rows)
        regular.seek(0)
        frame = _parse(regular, "\t", settings)
    if rows.empty:
        logger.warning("%s: skipped %s", rows.file.source, counted(rows.empty, "empty row"))
    return frame
