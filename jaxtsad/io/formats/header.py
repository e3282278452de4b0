"""Where the header is among a table's first rows, and where the data begins."""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.status_words import is_no_reading, is_status
from jaxtsad.io.infer.units import split_unit
from jaxtsad.io.names import counted, hint, numbered, tidy

HEAD_ROWS = 200

_VALUES = ("number", "date", "clock")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/].*|[kmµμnchdMG]?(s|m|g|l|L|A|V|W|Wh|Pa|bar|Hz|N|Nm|B|J)"
    r"|-|C|K|F|h|rpm|psi|ppm|sec|min|deg ?[CF]?|UTC|units?|(?i:yyyy.*|hh:mm.*)"
)
_STATISTIC_OR_TYPE = re.compile(
    r"(?i)avg|average|mean|smp|sample|min|max|tot|total|sum|std|wvc|inst|last|raw"
    r"|(float|u?int)\d*|double|real|integer|bool(ean)?|string|datetime"
)
_ROW_TITLE = re.compile(
    r"(?i)[(\[]?(ts|units?|eng\w* units?|uom|einheit|description|desc|(data ?)?type|tag|name"
    r"|statistic)[)\]]?:?"
)


class Header(NamedTuple):
    """A table's shape.

    Attributes:
        names: one for each column; positions if there is no header.
        row: the header's place among the rows, or None.
        start: the first data row's place.
        starts_with_text: whether a named first column holds text.
    """

    names: list[str]
    row: int | None
    start: int
    starts_with_text: bool = False

    @property
    def named(self) -> bool:
        return tuple(self.names) != numbered(len(self.names))

    def guesses(self) -> list[str]:
        skipped = self.start - (self.row is not None)
        notes = ["no header"] if self.row is None else [] if self.named else ["a header of column numbers"]
        return [*notes, f"skipped {counted(skipped, 'row')} above the data"] if skipped else notes


def find_header(rows: Sequence[list[str]]) -> Header:
    """The shape of a table, from its first rows that are not empty."""
    body = rows[len(rows) // 2 :]
    width = collections.Counter(map(len, body)).most_common(1)[0][0]
    typical = [row for row in body if len(row) == width][-30:]
    kinds = [_usual_kind(column) for column in zip(*typical, strict=True)]
    first = next((at for at in range(len(rows)) if _is_data(rows, at, kinds)), None)
    if first is None:  # Text throughout, or a header alone.
        first = 1 if not any(kind(cell) in _VALUES for cell in rows[0]) else 0
    at = _header_row(rows[:first], kinds)
    if at is None:
        places = range(min(first + 1, len(rows) - 1))
        at = next((at for at in places if _is_column_numbers(rows[at], rows[at + 1 :])), None)
    if at is None:
        titles = next((at for at, row in enumerate(rows[:first]) if not _is_title(row, width)), first)
        return Header(list(numbered(width)), None, titles)
    names = [tidy(cell) for cell in rows[at]]
    names[0] = re.sub(r"^#\s+", "", names[0])  # As numpy.savetxt writes it.
    start = at + 1
    while start < first and (_is_units(rows[start]) or _describes(rows[start], rows[at], kinds)):
        if not names[0] and not any(rows[start][1:]):
            names[0] = tidy(rows[start][0])  # pandas puts an index's name under several rows of names.
        start += 1
    names = _with_groups(names, rows[:at])
    below = [row for row in rows[start:] if len(row) == width]
    if len(names) == width + 1 and names[0] == "#":
        del names[0]
    elif len(names) == width - 1 and any(row[-1] for row in below) and _starts_with_row_names(below):
        names.insert(0, "")
    while len(names) > width and not names[-1]:
        names.pop()
    if names[0] == "#" and _is_row_count(kinds):
        names[0] = ""
    return Header(names, at, start, kinds[0] == "text")


def _kind(cell: str) -> str:
    return "quantity" if kind(cell) == "text" and split_unit(cell) else kind(cell)


def _usual_kind(column: Sequence[str]) -> str:
    counts = collections.Counter(_kind(cell) for cell in column if kind(cell) != "empty")
    return max(counts, key=lambda name: (counts[name], name != "text"), default="empty")


def _is_data(rows: Sequence[list[str]], at: int, kinds: list[str]) -> bool:
    row = rows[at]
    if len(row) != len(kinds) or (len(rows) == 1 and not any(kind(cell) in _VALUES for cell in row)):
        return False
    if (
        len(row) > 2
        and tuple(row) == numbered(len(row))
        and at + 1 < len(rows)
        and set(map(kind, rows[at + 1])) == {"text"}
    ):
        return False  # Column numbers above the names, as in WADI.
    if len(row) == 1 and hint(row[0]) == "label" and rows[at + 1 : at + 2] != [row]:
        return False  # "anomaly" is a name as well as a label.
    found = [
        (_kind(cell) if usual == "quantity" else kind(cell), usual)
        for cell, usual in zip(row, kinds, strict=True)
        if usual not in ("text", "empty")
    ]
    if any(own == "text" or (own == "word" and usual != "word") for own, usual in found):
        return False
    return 2 * sum(own != "empty" for own, _ in found) > len(found)


def _header_row(above: Sequence[list[str]], kinds: list[str]) -> int | None:
    """The last row of names, or else of names and a few numbers."""
    sure: list[int] = []
    likely: list[int] = []
    filled = sum(usual != "empty" for usual in kinds)
    for at, row in enumerate(above):
        texts = [cell for cell in row if kind(cell) in ("text", "word")]
        values = [cell for cell in row if kind(cell) in _VALUES]
        values += [
            cell for cell, usual in zip(row, kinds, strict=False) if _kind(cell) == usual == "quantity"
        ]
        saved_index = len(row) == 2 and not row[0]
        if not texts or (len(texts) + len(values) < min(2, filled) and not saved_index):
            continue
        comment = row[0] == "#" and not (len(row) == len(kinds) and _is_row_count(kinds))
        if row[0].startswith("#") and len(row) - comment != len(kinds):
            continue
        if sure and _lacks_readings(row):
            continue
        if not values or any(hint(text) in ("stamp", "time") for text in texts):
            if not (sure and (_is_units(row) or _continues(row, above[sure[-1]], kinds))):
                sure.append(at)
        elif all(map(str.isdigit, values)) and (
            len(texts) > len(values) or kinds[0] == "date" != kind(row[0])
        ):
            likely.append(at)
    fitting = [at for at in sure if abs(len(above[at]) - len(kinds)) <= 1]
    dating = [at for at in fitting if _names_the_dates(above[at], kinds)]
    return max(dating or fitting or sure or likely[:1], default=None)


def _names_the_dates(row: list[str], kinds: list[str]) -> bool:
    """Whether `row` has a name such as "time" above the dates, and is no title such as "Date,2024-01-31"."""
    pairs = zip(row, kinds, strict=False)
    named = any(usual == "date" and hint(cell) in ("stamp", "time") for cell, usual in pairs)
    return named and not any(kind(cell) in ("date", "clock") for cell in row)


def _is_row_count(kinds: list[str]) -> bool:
    """Whether a first column named "#" numbers the rows, as loggers do before the date."""
    return kinds[:2] == ["number", "date"]


def _lacks_readings(row: list[str]) -> bool:
    return all(map(is_no_reading, row)) or (len(row) > 1 and len(set(row)) == 1 and is_status(row[0]))


def _is_title(row: list[str], width: int) -> bool:
    """Whether a row above the data can be skipped without losing a value."""
    if row[0].startswith("#") and kind(row[0]) == "text":
        return True
    return kind(row[0]) == "text" and (len(row) < width or not any(kind(cell) in _VALUES for cell in row))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if kind(cell) != "empty" or (cell == "-" and len(row) > 1)]
    units = sum(bool(_UNIT.fullmatch(cell)) and len(cell) < 20 for cell in cells)
    named = any(hint(cell) in ("stamp", "time", "label") for cell in cells)
    return 2 * units > len(cells) and not named and not any(kind(cell) in _VALUES for cell in cells)


def _continues(row: list[str], names: list[str], kinds: list[str]) -> bool:
    """Whether `row`, which could be a header, says more about the columns that `names` names."""
    width = max((at for at, name in enumerate(names) if name), default=0) + 1  # A spreadsheet pads every row.
    if len(row) < width or any(row[width:]) or not all(names[1:width]):
        return False
    timed = _names_the_dates(names, kinds) or hint(names[0]) == "stamp"
    titled = timed and bool(_ROW_TITLE.fullmatch(row[0])) and row[0] != "ts"
    return titled or all(_STATISTIC_OR_TYPE.fullmatch(cell) for cell in row if cell)


def _describes(row: list[str], names: list[str], kinds: list[str]) -> bool:
    """Whether a row between the header and the data is more of the header."""
    if any(kind(cell) in _VALUES for cell in row):
        return False
    undated = kinds[0] == "date" and (not row[0] or not any(row[1:]))
    return undated or _continues(row, names, kinds) or bool(_ROW_TITLE.fullmatch(row[0]))


def _with_groups(names: list[str], above: Sequence[list[str]]) -> list[str]:
    """Names that repeat, told apart by the rows above them. A group's name may span empty cells."""
    for row in reversed(above):
        filled = list(filter(None, names))
        if len(set(filled)) == len(filled) or len(row) != len(names) or sum(map(bool, row)) < 2:
            break
        groups: Iterator[str] = itertools.accumulate(map(tidy, row), lambda earlier, cell: cell or earlier)
        names = [
            name if hint(name) in ("stamp", "time") else " ".join(filter(None, pair))
            for name, pair in zip(names, zip(groups, names, strict=True), strict=True)
        ]
    return names


def _is_column_numbers(row: list[str], below: Sequence[list[str]]) -> bool:
    """Whether `row` is the 0, 1, 2, ... that pandas writes above a frame without names."""
    if len(row) > 1 and not row[0] and tuple(row[1:]) == numbered(len(row) - 1):
        return True
    if tuple(row) != numbered(len(row)):
        return False
    cells = [cell for other in below for cell in other]
    if len(row) == 1 and not any(cell.endswith(".0") for cell in cells):
        return False
    return not any(cell.lstrip("-").isdigit() for cell in cells)


def _starts_with_row_names(rows: Sequence[list[str]]) -> bool:
    """Whether the first column is one that R and pandas leave without a name."""
    firsts = [row[0] for row in rows]
    counts = firsts in ([str(number) for number in range(start, start + len(rows))] for start in (0, 1))
    return (counts and len(rows) > 2) or all(
        kind(row[0]) == "date" and kind(row[1]) == "clock" for row in rows
    )
