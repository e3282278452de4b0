"""Columns to floats, whatever the decimal mark."""

import decimal
import numbers
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from jaxtsad.data.reading.cells import is_two_way, plain, readings
from jaxtsad.data.reading.names import quoted
from jaxtsad.data.reading.options import AmbiguityError
from jaxtsad.data.reading.table import Table
from jaxtsad.errors import InputError

_CELLS_WORTH_THREADS = 2**22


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
        return float(cell)
    values = readings(plain(str(cell)))
    if not values:
        raise InputError(
            f"{quoted(cell)} is not a number: correct the cell, or leave the column out with --drop"
        )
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
    texts = {at: distinct(table.columns[at]) for at in positions if not is_numeric(table.columns[at])}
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
    return values
