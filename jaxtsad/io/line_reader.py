"""Rows that arrive one line at a time."""

import codecs
import dataclasses
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series, States
from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.entities import Entities, split_series
from jaxtsad.io.formats.decoding import guess_encoding, marked_encoding
from jaxtsad.io.formats.delimiters import SPACES, find_delimiter, is_comment, is_numbered_name, split_line
from jaxtsad.io.formats.json_lines import parse_record
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.column_roles import Roles, assign_roles, named_columns
from jaxtsad.io.infer.key_columns import Keys, key_name
from jaxtsad.io.infer.time_axis import TimeAxis, read_time_axis
from jaxtsad.io.infer.units import split_unit
from jaxtsad.io.line_cells import LineCells
from jaxtsad.io.matching import Wanted, check_count
from jaxtsad.io.names import as_option, counted, find, key_hint, numbered, quoted, tidy
from jaxtsad.io.options import AmbiguityError, ReadOptions
from jaxtsad.io.table import Table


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
    """`roles` and `by` are positions among `names`; `machines` are the unused columns named like entities."""

    names: list[str]
    named: bool
    roles: Roles
    by: list[int]
    machines: list[int]


class _Row(NamedTuple):
    line: int
    values: list[float | str]
    time: list[Any]
    entity: str
    layout: _Layout


class _HeaderError(InputError):
    """No later line can fit the model either."""


class LineReader:
    """Turns lines of CSV or JSON into a model's channels. A malformed line is reported and skipped.

    A header and the first good row fix the delimiter and the columns, until another header comes.

    Args:
        states: the model's, so that the words of these channels are not taken for faults.
        header: the `header` of an earlier reader, for lines that go on without one.
    """

    def __init__(
        self,
        source: str,
        columns: Sequence[str],
        named: bool,
        options: ReadOptions,
        states: States | None = None,
        header: Mapping[str, Any] | None = None,
    ) -> None:
        self._source, self._wanted, self._options = source, Wanted(tuple(columns), named), options
        earlier = self._earlier = dict(header or {})
        self._cells = LineCells(source, columns, states or {}, options, earlier)
        self._dayfirst = earlier.get("dayfirst") if options.dayfirst is None else options.dayfirst
        self._dated = False
        self._header: str | None = None
        self._names: list[str] = []
        self._names_fit = False
        self._delimiter = ","
        self._layout: _Layout | None = None
        self._machines: dict[str, tuple[Any, bool]] = {}
        self._line = 0
        self.rows = 0
        self.skipped = 0

    @property
    def header(self) -> dict[str, Any]:
        """What has been learned about the lines, fit for JSON."""
        shape = {"names": self._names, "delimiter": self._delimiter} if self._names_fit else {}
        return {**self._earlier, **shape, "dayfirst": self._dayfirst, **self._cells.learned()}

    def read(self, lines: Sequence[str]) -> Series | None:
        """The good rows among the next `lines`, if there are any.

        Raises:
            InputError: if the header lacks a column of the model, or dates can be read two ways.
        """
        return self._read(lines)[0]

    def read_entities(self, lines: Sequence[str]) -> Entities | None:
        """As `read`, split by the column `options.by`. Rows are taken to arrive oldest first."""
        series, rows = self._read(lines)
        if series is None:
            return None
        codes, names = pd.factorize(np.array([row.entity for row in rows], object))
        column = ",".join(rows[0].layout.names[at] for at in rows[0].layout.by)
        return split_series(series, Keys(column, codes, list(names)))

    def _read(self, lines: Sequence[str]) -> tuple[Series | None, list[_Row]]:
        rows = []
        for line in lines:
            self._line += 1
            try:
                if (row := self._parse_or_restart(line.strip("\ufeff"))) is not None:
                    rows.append(row)
            except _HeaderError:
                raise
            except InputError as error:
                self._skip(error)
        rows, axis = self._with_times(rows)
        if not rows:
            return None, []
        self.rows += len(rows)
        values, states = self._cells.stack([row.values for row in rows])
        series = Series(values, *self._wanted, axis.times, axis.column, source=self._source, states=states)
        return dataclasses.replace(series, utc_offsets=axis.offsets), rows

    def _skip(self, error: InputError) -> None:
        self.skipped += 1
        logger.warning("skipped %s", error)

    def _parse_or_restart(self, line: str) -> _Row | None:
        """A line that is no row may be the header of a second file, with its columns in another order."""
        try:
            return self._parse(line)
        except InputError:
            if len(line) > limits.MAX_LINE_LENGTH or not self._take_as_header(line, only_if_fit=True):
                raise
        self._layout = None
        return None

    def _parse(self, line: str) -> _Row | None:
        place = f"{self._source}, line {self._line}"
        limits.check_line(place, len(line))
        comment = is_comment(line) and not (self._options.by and is_numbered_name(line))
        if not line.strip(" \t,;") or line == self._header or comment:
            return None
        if line.lstrip().startswith("{"):
            layout, cells = self._json_cells(line, place)
        elif self._layout is not None:
            layout, cells = self._layout, split_line(line, self._delimiter)
        else:
            if not self._names_fit and self._take_as_header(line):
                return None
            layout, cells = self._first_row(line, place)
        width = len(layout.names)
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{place}: {counted(len(cells), 'cell')} where {width} are expected")
        entity = ".".join(filter(None, (key_name(cells[at]) for at in layout.by if cells[at] is not None)))
        if layout.by and not entity:
            raise InputError(f"{place}, column {quoted(layout.names[layout.by[0]])}: the cell is empty")
        values = self._cells.read([cells[at] for at in layout.roles.channels], place)
        self._layout = layout
        self._notice_machines(layout, cells)
        return _Row(self._line, values, [cells[at] for at in layout.roles.time], entity, layout)

    def _notice_machines(self, layout: _Layout, cells: list[Any]) -> None:
        """Warns once, when an unused column such as "host" returns to its first name after another."""
        for at in layout.machines:
            name = layout.names[at]
            first, left = self._machines.setdefault(name, (cells[at], False))
            if cells[at] != first and not left:
                self._machines[name] = first, True
            elif cells[at] == first and left:
                logger.warning(
                    "%s: column %s seems to divide the rows, which are read as one series: "
                    "fit and stream with --by %s for a model of each",
                    self._source,
                    quoted(name),
                    as_option(name),
                )
                self._layout = layout._replace(machines=[])

    def _take_as_header(self, line: str, only_if_fit: bool = False) -> bool:
        """Whether `line` holds names. A later one replaces it until the model's columns are among them."""
        delimiter = find_delimiter([line], self._cells.decimal)
        if delimiter == SPACES and not (
            self._wanted.named and None not in find(self._wanted.columns, line.split())
        ):
            delimiter = "\t"  # A title, or one name with spaces in it.
        names = [tidy(name) for name in split_line(line, delimiter)]
        kinds = set(map(kind, names))
        fit = self._wanted.named and None not in find(self._wanted.columns, names)
        if not fit and (
            only_if_fit
            or kinds & {"number", "date"}
            or not kinds & {"text", "word"}
            or any(map(split_unit, names))
        ):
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

    def _first_row(self, line: str, place: str) -> tuple[_Layout, list[str]]:
        """By the header above it, or else that of an earlier run, or else by position."""
        names = self._names
        if len(names) < 2:  # No header, or only a title, which shows no delimiter.
            self._delimiter = find_delimiter([*filter(None, [self._header]), line], self._cells.decimal)
            if not self._names_fit and (earlier := self._earlier.get("names")) and len(earlier) > len(names):
                names = earlier
                if len(split_line(line, self._earlier["delimiter"])) == len(names):
                    self._delimiter = self._earlier["delimiter"]
        cells = split_line(line, self._delimiter)
        if not self._names_fit and names is self._names and len(names) < min(2, len(cells)):
            return self._new_layout(list(numbered(len(cells))), cells, False, place), cells
        if len(cells) < len(names) or any(cells[len(names) :]):
            whose = "the header" if names is self._names else "the header of the earlier run"
            raise InputError(f"{place}: {counted(len(cells), 'cell')} where {whose} has {len(names)}")
        try:
            layout = self._new_layout(names, cells[: len(names)], True, self._source)
        except InputError as error:
            raise _HeaderError(error) from None
        self._earlier |= {"names": names, "delimiter": self._delimiter}
        return layout, cells

    def _new_layout(self, names: list[str], cells: list[Any], named: bool, source: str) -> _Layout:
        limits.check_columns(source, len(names))
        columns = [
            pd.Series([int(cell) if str(cell).isdecimal() and len(str(cell)) < 20 else cell])
            for cell in cells
        ]
        table, options = Table(source, names, columns, named, from_text=True), self._options
        by = [] if options.by is None else named_columns(table, [options.by])
        rest = [at for at in range(len(names)) if at not in by]
        if (
            named
            and {"tag", "value"} <= set(map(key_hint, names))
            and None in find(self._wanted.columns, names)
        ):
            raise InputError(
                f"{source} is a long table, which is read only from a file: send a line for each time"
            )
        roles = assign_roles(table.only(rest), options, self._wanted)
        roles = Roles([rest[at] for at in roles.time], None, [rest[at] for at in roles.channels])
        check_count(source, len(roles.channels), len(self._wanted.columns))
        if table.guesses:
            logger.info("%s: %s", self._source, "; ".join(table.guesses))
        unused = set(rest).difference(roles.time, roles.channels) if not by else ()
        return _Layout(names, named, roles, by, [at for at in unused if key_hint(names[at]) == "entity"])

    def _with_times(self, rows: list[_Row]) -> tuple[list[_Row], TimeAxis]:
        """The rows whose times can be read, and those times."""
        if not rows or not all(row.time and len(row.time) == len(rows[0].time) for row in rows):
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
        layout = rows[0].layout
        names = [layout.names[at] for at in layout.roles.time]
        columns = [pd.Series(cells) for cells in zip(*(row.time for row in rows), strict=True)]
        table = Table(
            self._source, names, columns, layout.named, lambda at: f"line {rows[at].line}", dated=self._dated
        )
        axis = read_time_axis(table, list(range(len(names))), self._dayfirst)
        if self._dated and axis.times is None and len(rows) == 1 and kind(str(rows[0].time[0])) != "empty":
            raise InputError(f"{table.place(0, 0)}: {quoted(rows[0].time[0])} is not a date")
        self._dated |= axis.times is not None
        self._dayfirst = self._dayfirst if axis.dayfirst is None else axis.dayfirst
        return axis
