"""Rows that arrive one line at a time."""

import codecs
import io
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.reading import limits
from jaxtsad.data.reading.cells import kind
from jaxtsad.data.reading.decoding import guess_encoding, marked_encoding
from jaxtsad.data.reading.delimiters import SPACES, find_delimiter, is_comment, split_line
from jaxtsad.data.reading.json_lines import parse_record
from jaxtsad.data.reading.matching import Wanted, check_count
from jaxtsad.data.reading.names import counted, find, numbered, quoted, tidy
from jaxtsad.data.reading.numbers import decimal_mark, to_number
from jaxtsad.data.reading.options import AmbiguityError, ReadOptions
from jaxtsad.data.reading.roles import Roles, assign_roles
from jaxtsad.data.reading.table import Table
from jaxtsad.data.reading.times import TimeAxis, read_time_axis
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError

logger = logging.getLogger("jaxtsad")


def arriving_lines(read: Callable[[], bytes], encoding: str | None = None) -> Iterator[list[str]]:
    """The whole lines of each block that `read` returns, until it returns none. Long lines are cut."""
    block = read()
    encoding = marked_encoding(block) or encoding or guess_encoding(block)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    unended = ""
    while block:
        *lines, unended = (unended + decoder.decode(block)).split("\n")
        unended = unended[: limits.MAX_LINE_LENGTH + 1]
        yield lines
        block = read()
    if unended:
        yield [unended]


class _Layout(NamedTuple):
    names: list[str]
    named: bool
    roles: Roles


class _Row(NamedTuple):
    line: int
    values: list[float]
    time: list[Any]


class _HeaderError(InputError):
    """No later line can fit the model either."""


class LineReader:
    """Turns lines of CSV or JSON into a model's channels. A malformed line is reported and skipped.

    The first good row fixes the delimiter and the columns.
    """

    def __init__(self, source: str, columns: Sequence[str], named: bool, options: ReadOptions) -> None:
        self._source, self._wanted, self._options = source, Wanted(tuple(columns), named), options
        self._decimal, self._dayfirst = options.decimal, options.dayfirst
        self._header: str | None = None
        self._names: list[str] = []
        self._names_fit = False
        self._delimiter = ","
        self._layout: _Layout | None = None
        self._dated = False
        self._line = 0
        self.rows = 0
        self.skipped = 0

    def read(self, lines: Sequence[str]) -> Series | None:
        """The good rows among the next `lines`, if there are any.

        Raises:
            InputError: if the header lacks a column of the model, or dates can be read two ways.
        """
        rows = []
        for line in lines:
            self._line += 1
            try:
                if (row := self._parse(line.strip("\ufeff"))) is not None:
                    rows.append(row)
            except _HeaderError:
                raise
            except InputError as error:
                self._skip(error)
        rows, axis = self._with_times(rows)
        if not rows:
            return None
        self.rows += len(rows)
        values = np.array([row.values for row in rows])
        return Series(values, *self._wanted, axis.times, axis.column, source=self._source)

    def _skip(self, error: InputError) -> None:
        self.skipped += 1
        logger.warning("skipped %s", error)

    def _parse(self, line: str) -> _Row | None:
        place = f"{self._source}, line {self._line}"
        limits.check_line(place, len(line))
        if not line.strip(" \t,;") or line == self._header or is_comment(line):
            return None
        if line.lstrip().startswith("{"):
            layout, cells = self._json_cells(line, place)
        elif self._layout is not None:
            layout, cells = self._layout, split_line(line, self._delimiter)
        else:
            if not self._names_fit and self._take_as_header(line):
                return None
            if len(self._names) < 2:  # No header, or only a title, which shows no delimiter.
                self._delimiter = find_delimiter([*filter(None, [self._header]), line], self._decimal)
            cells = split_line(line, self._delimiter)
            layout = self._first_layout(cells, place)
        width = len(layout.names)
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{place}: {counted(len(cells), 'cell')} where {width} are expected")
        if self._decimal is None:
            self._decimal = decimal_mark(cells[at] for at in layout.roles.channels)
        values = []
        for at in layout.roles.channels:
            try:
                mark = self._decimal or (None if "," in str(cells[at]) else ".")
                values.append(to_number(cells[at], mark))
            except InputError as error:
                raise InputError(f"{place}, column {quoted(layout.names[at])}: {error}") from None
        self._layout = layout
        return _Row(self._line, values, [cells[at] for at in layout.roles.time])

    def _take_as_header(self, line: str) -> bool:
        """Whether `line` holds names. A later one replaces it until the model's columns are among them."""
        delimiter = find_delimiter([line], self._decimal)
        if delimiter == SPACES and not (
            self._wanted.named and None not in find(self._wanted.columns, line.split())
        ):
            delimiter = "\t"  # A title, or one name with spaces in it.
        names = [tidy(name) for name in split_line(line, delimiter)]
        kinds = set(map(kind, names))
        fit = self._wanted.named and None not in find(self._wanted.columns, names)
        if not fit and (kinds & {"number", "date"} or not kinds & {"text", "word"}):
            return False
        self._header, self._names, self._names_fit, self._delimiter = line, names, fit, delimiter
        return True

    def _json_cells(self, line: str, place: str) -> tuple[_Layout, list[Any]]:
        try:
            record = {tidy(name): cell for name, cell in parse_record(line).items()}
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        layout = self._layout or self._new_layout(list(record), list(record.values()), True, place)
        if not any(layout.names[at] in record for at in layout.roles.channels):
            raise InputError(f"{place}: none of the model's columns")
        return layout, [record.get(name) for name in layout.names]

    def _first_layout(self, cells: list[str], place: str) -> _Layout:
        names = self._names
        if not self._names_fit and len(names) < min(2, len(cells)):
            return self._new_layout(list(numbered(len(cells))), cells, False, place)
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(f"{place}: {counted(len(cells), 'cell')} where the header has {len(names)}")
        try:
            return self._new_layout(names, cells[: len(names)], True, self._source)
        except InputError as error:
            raise _HeaderError(error) from None

    def _new_layout(self, names: list[str], cells: list[Any], named: bool, source: str) -> _Layout:
        columns = [pd.Series([int(cell) if str(cell).isdecimal() else cell]) for cell in cells]
        table = Table(source, names, columns, named, from_text=True)
        roles = assign_roles(table, self._options, self._wanted)
        check_count(source, len(roles.channels), len(self._wanted.columns))
        if table.guesses:
            logger.info("%s: %s", self._source, "; ".join(table.guesses))
        return _Layout(names, named, roles)

    def _with_times(self, rows: list[_Row]) -> tuple[list[_Row], TimeAxis]:
        """The rows whose times can be read, and those times."""
        if not rows or not rows[0].time:
            return rows, TimeAxis()
        try:
            return rows, self._axis(rows)
        except AmbiguityError:
            raise
        except InputError:
            good = []
            for row in rows:
                try:
                    self._axis([row])
                    good.append(row)
                except AmbiguityError:
                    good.append(row)  # The other rows may settle it.
                except InputError as error:
                    self._skip(error)
            return good, self._axis(good) if good else TimeAxis()

    def _axis(self, rows: list[_Row]) -> TimeAxis:
        assert self._layout is not None
        names = [self._layout.names[at] for at in self._layout.roles.time]
        columns = [pd.Series(cells) for cells in zip(*(row.time for row in rows), strict=True)]
        table = Table(self._source, names, columns, self._layout.named, lambda at: f"line {rows[at].line}")
        axis = read_time_axis(table, list(range(len(names))), self._dayfirst)
        if self._dated and axis.times is None and len(rows) == 1 and kind(str(rows[0].time[0])) != "empty":
            raise InputError(f"{table.place(0, 0)}: {quoted(rows[0].time[0])} is not a date")
        self._dated |= axis.times is not None
        self._dayfirst = self._dayfirst if axis.dayfirst is None else axis.dayfirst
        return axis
