"""Columns to floats, whatever the decimal mark."""

import collections
import decimal
import math
import numbers
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.cells import is_two_way, plain, readings
from jaxtsad.io.infer.status_words import folded, is_status
from jaxtsad.io.infer.text_cells import Meaning, among_numbers
from jaxtsad.io.infer.units import same_unit
from jaxtsad.io.names import as_option, counted, quoted
from jaxtsad.io.options import AmbiguityError
from jaxtsad.io.table import Table

_CELLS_WORTH_THREADS = 2**22
# What a row that sums up a table is called.
SUMMARY = re.compile(
    r"\W*((grand|overall|sub) ?)?(totals?|sums?|averages?|avg|means?|medians?|min(imum)?|max(imum)?|count|std"
    r"|summe|gesamt(summe|ergebnis)?|ergebnis|mittelwert|total g[ée]n[ée]ral|somme|moyenne|suma|promedio"
    r"|totale|totaal|итого|всего|合計|合计|总计|σ|∑)\W*(\(.*\))?",  # noqa: RUF001 (a Greek letter)
    re.IGNORECASE,
)


def decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark of the numbers that can be read one way only, if there are some and they agree."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and len(values := readings(plain(cell))) == 1:
            marks.update(values)
    return marks.pop() if len(marks) == 1 else None


def to_number(cell: object, mark: str | None) -> float:
    """A cell's value, or NaN if it is missing. `mark` settles a cell that can be read two ways.

    Raises:
        InputError: with a message that lacks the cell's address.
    """
    if isinstance(cell, numbers.Real | decimal.Decimal | np.bool_):
        try:
            return float(cell)
        except OverflowError:  # A whole number of hundreds of digits.
            return math.inf
    values = readings(plain(str(cell)))
    if not values:
        remedy = "correct the cell"
        if SUMMARY.fullmatch(folded(str(cell))):
            remedy = "remove the line"
        elif not re.match(r"\s*[-+]?\d|\W*$|[\[{]", str(cell)) and len(str(cell)) < 40:
            remedy += f", or pass --missing {as_option(str(cell).strip())} if it stands for no reading"
        raise InputError(f"{quoted(cell)} is not a number: {remedy}")
    if not is_two_way(values):
        return next(iter(values.values()))
    if mark is None:
        either = " or ".join(f"{value:g}" for value in sorted(values.values(), key=abs))
        raise AmbiguityError(
            f"{quoted(cell)} can be {either}: give the decimal mark with --decimal . or --decimal ,"
        )
    return values[mark]


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiub"


def distinct(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each cell's place among the distinct cells (-1 if it is missing), and those in order of appearance."""
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # Lists and dicts, which are refused later as text.
        codes, cells = pd.factorize(column.map(str, na_action="ignore"))
    return codes, cells.tolist()


def distinct_codes(column: pd.Series) -> np.ndarray:
    """The codes of `distinct`, without the cost of listing the cells."""
    return distinct(column)[0] if column.dtype == object else pd.factorize(column)[0]


def _copy_columns(columns: dict[int, pd.Series], values: np.ndarray) -> None:
    def copy(channel: int) -> None:
        column = columns[channel]
        is_numpy = isinstance(column.dtype, np.dtype)
        values[:, channel] = column.to_numpy() if is_numpy else column.to_numpy(np.float64, na_value=np.nan)

    if values.size < _CELLS_WORTH_THREADS:
        list(map(copy, columns))
    else:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(copy, columns))


def _plain_numbers(column: pd.Series, mark: str | None) -> np.ndarray | None:
    """A column's numbers, with NaN for its other cells; None if those have digits and need a closer look."""
    cells = column.to_numpy(object)
    if mark != ".":
        dotted = str.maketrans(".,", "?." if mark else "??")
        cells = np.array(
            [cell.translate(dotted) if isinstance(cell, str) else cell for cell in cells], object
        )
    try:
        found = np.isfinite(pd.to_numeric(cells, errors="coerce").astype(np.float64))
        values = np.where(found, cells, np.nan).astype(np.float64)  # Rounds better than pandas.
    except (TypeError, ValueError, OverflowError):
        return None
    others = map(str, distinct(column[~found])[1])
    return None if any(re.search(r"\d", cell) and not is_status(cell) for cell in others) else values


def _bare_numbers(table: Table, at: int, column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """A column as `distinct` gives it, with its unit taken off and its status words made missing."""
    codes, cells = distinct(column)
    strings = {code: cell for code, cell in enumerate(cells) if isinstance(cell, str)}
    meanings = ((code, among_numbers(cell, table.missing)) for code, cell in strings.items())
    texts = {code: meaning for code, meaning in meanings if meaning.kind != "number" or meaning.unit}
    if not texts:
        return codes, cells
    counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
    quantities = {code: meaning for code, meaning in texts.items() if meaning.unit}
    words = {code: meaning.text for code, meaning in texts.items() if not meaning.unit}
    mostly_numbers = 2 * counts[list(words)].sum() < counts.sum()
    statuses: collections.Counter[str] = collections.Counter()
    for code, word in words.items():
        recurs = mostly_numbers and counts[code] > 1 and not re.search(r"\d", word)
        if texts[code].kind == "status" or (recurs and not SUMMARY.fullmatch(folded(word))):
            cells[code] = math.nan
            statuses[word.strip()] += int(counts[code])
    if quantities:
        _take_unit_off(table, at, codes, cells, quantities)
    if statuses and all(cells[code] is math.nan for code in words):
        logger.warning(
            "%s, column %s: took %s for missing: %s",
            table.source,
            quoted(table.names[at]),
            counted(statuses.total(), "cell"),
            ", ".join(f"{quoted(word)} ({count:,})" for word, count in statuses.most_common(20)),
        )
    return codes, cells


def _take_unit_off(
    table: Table, at: int, codes: np.ndarray, cells: list[object], quantities: dict[int, Meaning]
) -> None:
    example = None
    for code, cell in enumerate(cells):
        try:
            example = same_unit(example, cell, quantities[code].unit if code in quantities else "")
        except InputError as error:
            raise InputError(f"{table.place(int(np.argmax(codes == code)), at)}: {error}") from None
    for code, quantity in quantities.items():
        cells[code] = quantity.text
    table.guesses.append(f"{quoted(table.names[at])} in {next(iter(quantities.values())).unit}")


def read_numbers(table: Table, positions: list[int]) -> np.ndarray:
    """(rows, len(positions)) float64 values of the columns at `positions`."""
    if table.decimal == ",":
        table.guesses.append("decimal commas")
    adjacent = positions == list(range(positions[0], positions[-1] + 1))
    if (
        table.frame is not None
        and adjacent
        and all(table.columns[at].dtype == np.float64 for at in positions)
    ):
        return table.frame.iloc[:, positions[0] : positions[-1] + 1].to_numpy()
    values = np.empty((len(table), len(positions)), order="F")
    texts, quick = {}, {}
    for at in positions:
        if is_numeric(column := table.columns[at]):
            continue
        if table.from_text and (found := _plain_numbers(column, table.decimal)) is not None:
            quick[at] = found
            column = column.mask(np.isfinite(found), "0")
        texts[at] = _bare_numbers(table, at, column)
    marks = {at: decimal_mark(cells) for at, (_, cells) in texts.items()}
    shown = set(marks.values()) - {None}
    usual = table.decimal or (shown.pop() if len(shown) == 1 else None)
    _copy_columns(
        {channel: table.columns[at] for channel, at in enumerate(positions) if at not in texts}, values
    )
    for channel, at in enumerate(positions):
        if at not in texts:
            continue
        codes, cells = texts[at]
        mark = marks[at] or usual
        if mark is None and not table.dots_may_group and not any("," in str(cell) for cell in cells):
            mark = "."
        known = np.full(len(cells) + 1, np.nan)
        for code, cell in enumerate(cells):
            try:
                known[code] = to_number(cell, mark)
            except InputError as error:
                raise type(error)(f"{table.place(int(np.argmax(codes == code)), at)}: {error}") from None
        values[:, channel] = known[codes]
        if at in quick:
            np.copyto(values[:, channel], quick[at], where=np.isfinite(quick[at]))
    return values
