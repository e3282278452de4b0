"""What separates the cells of a line."""

import csv
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence

from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.units import is_unit, split_unit

SPACES = " "
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_DECLARED = re.compile(r'"?sep=([\t;|,])"?\s*', re.IGNORECASE)


def is_comment(text: str) -> bool:
    """Whether a line, or its first cell, is a comment or a Markdown fence."""
    return text.startswith(("#", "```")) and kind(re.split(r"[\s;|,]", text, maxsplit=1)[0]) != "empty"


def is_numbered_name(text: str) -> bool:
    """Whether what looks like a comment may be a name such as "#1" or "#2 pump"."""
    return bool(re.match(r"#\d+(?![\d.:/-])", text))


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and its trimmed cells.

    Raises:
        csv.Error: for a cell of absurd length, as an unclosed quote makes.
    """
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, [cell.strip() for cell in cells]
        number = reader.line_num + 1


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(split_rows([line], delimiter))[1]
    except csv.Error:
        return [line]


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The delimiter of a file's first lines that are not blank."""
    if declared := _DECLARED.fullmatch(lines[0]):
        return declared[1]
    body = [line for line in lines if not is_comment(line)] or lines
    last = [line[:2000] for line in body[len(body) // 2 :][-20:]]
    if _is_one_quantity(body[0], last):
        return "\t"
    leftovers, even = {}, []
    for delimiter in "\t;|,":
        rows = [split_line(line, delimiter) for line in last]
        if statistics.median_high(map(len, rows)) > 1:
            leftovers[delimiter] = sum(len(cell) for row in rows for cell in row if _is_leftover(cell))
            if len(set(map(len, rows))) == 1 and any(
                len(split_line(line[:2000], delimiter)) == len(rows[0]) for line in body[:1]
            ):
                even.append(delimiter)
    best = min(leftovers, key=leftovers.__getitem__, default=None)
    if best == "," and even and best not in even:
        best = even[0]  # The commas are in numbers or remarks.
    words = [split_line(line, SPACES) for line in last]
    if best == "\t" and leftovers[best] and all(kind(word) != "text" for row in words for word in row):
        return SPACES  # Tabs and spaces, mixed.
    if best is not None and not (best == "," and _commas_are_decimal(body, words, decimal)):
        return best
    if statistics.median_high(map(len, words)) > 1:
        return SPACES
    return "\t"  # One column, whose name and numbers may hold spaces and commas.


def _is_one_quantity(first: str, lines: Sequence[str]) -> bool:
    """Whether the lines are like "3.9 bar"."""
    units = [parts[1] for line in lines if (parts := split_unit(line)) and "\t" not in line]
    return 2 * sum(map(is_unit, units)) > len(lines) and not re.search("[\t;|,]", first)


def _is_leftover(cell: str) -> bool:
    """Whether a cell is no value. Only the start of a date is checked by `kind`."""
    if kind(cell) == "text":
        return not split_unit(cell)
    return kind(cell) == "date" and bool(re.search("[\t;|]|,[^ \\d]", cell))


def _commas_are_decimal(lines: Sequence[str], words: list[list[str]], decimal: str | None) -> bool:
    if decimal == "." or not all(kind(word) == "number" for row in words for word in row if "," in word):
        return False
    if decimal == "," or any(sum("," in word for word in row) > 1 for row in words):
        return True
    above = [line for line in lines if re.search(r"[^\W\deE]{2}", line) and not re.match(r"\s*[-+\d]", line)]
    return bool(above) and "," not in above[-1] and len(words[-1]) in (1, len(above[-1].split()))
