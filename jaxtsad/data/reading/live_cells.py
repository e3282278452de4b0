"""The cells of rows that arrive one at a time, where no whole column can be judged."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtsad.data.reading.cells import kind, plain, readings
from jaxtsad.data.reading.names import quoted
from jaxtsad.data.reading.numbers import decimal_mark, other_unit, to_number
from jaxtsad.data.reading.options import ReadOptions
from jaxtsad.data.reading.states import note_unseen, state_code
from jaxtsad.data.reading.words import folded, is_no_reading, is_status, numbers_among, split_unit
from jaxtsad.data.series import States
from jaxtsad.errors import InputError

logger = logging.getLogger("jaxtsad")

_MOST_NOTES = 1000


class LiveCells:
    """Reads a model's channels. The first rows settle the decimal mark and each channel's unit."""

    def __init__(
        self,
        source: str,
        columns: Sequence[str],
        states: States,
        options: ReadOptions,
        learned: Mapping[str, Any],
    ) -> None:
        self._source, self._columns, self._states = source, columns, states
        self._missing = frozenset(map(folded, options.missing))
        self._missing_numbers = numbers_among(self._missing)
        self.decimal: str | None = options.decimal or learned.get("decimal")
        self._units: dict[str, str] = dict(learned.get("units", {}))
        self._bare: set[str] = set()
        self._noted: set[tuple[str, str]] = set()

    def learned(self) -> dict[str, Any]:
        return {"decimal": self.decimal, "units": dict(self._units)}

    def read(self, cells: Sequence[Any], place: str) -> list[float | str]:
        """A row's numbers, and its states as words."""
        parts = [self._split(cell) for cell in cells]
        decimal = decimal_mark(number for number, _ in parts) or self.decimal
        values = []
        for column, cell, (number, unit) in zip(self._columns, cells, parts, strict=True):
            try:
                values.append(value := self._value(column, number, decimal))
                if self._has_other_unit(column, unit, value):
                    raise InputError(other_unit(cell, f"1 {self._units.get(column, '')}".strip()))
            except InputError as error:
                raise InputError(f"{place}, column {quoted(column)}: {error}") from None
        self.decimal = decimal
        for column, value, (_, unit) in zip(self._columns, values, parts, strict=True):
            if unit:
                self._units[column] = unit
            elif _needs_unit(value):
                self._bare.add(column)
        return values

    def stack(self, rows: list[list[float | str]]) -> tuple[np.ndarray, States]:
        """(rows, channels) values, and the states among them."""
        states: dict[str, dict[str, float]] = {}
        for at, column in enumerate(self._columns if self._states else ()):
            for row in rows if column in self._states else ():
                if isinstance(word := row[at], str):
                    known = self._states[column]
                    row[at] = code = states.setdefault(column, {})[word] = state_code(word, known)
                    if self._is_new(column, word):
                        note_unseen(self._source, column, {word: code}, known)
        return np.array(rows, np.float64), states

    def _split(self, cell: Any) -> tuple[Any, str]:
        if not isinstance(cell, str):
            return cell, ""
        if self._missing and folded(cell) in self._missing:
            return math.nan, ""
        return (not readings(plain(cell)) and split_unit(cell)) or (cell, "")

    def _value(self, column: str, cell: Any, decimal: str | None) -> float | str:
        if isinstance(cell, str) and column in self._states and kind(cell) in ("text", "word"):
            return math.nan if is_no_reading(cell) else " ".join(cell.split())
        try:
            value = to_number(cell, decimal or (None if "," in str(cell) else "."))
            return math.nan if value in self._missing_numbers else value
        except InputError:
            if not isinstance(cell, str) or not is_status(cell):
                raise
        if self._is_new(column, cell):
            logger.warning(
                "%s, column %s: %s is taken for missing", self._source, quoted(column), quoted(cell)
            )
        return math.nan

    def _has_other_unit(self, column: str, unit: str, value: float | str) -> bool:
        if unit:
            return column in self._bare or self._units.get(column, unit) != unit
        return column in self._units and _needs_unit(value)

    def _is_new(self, column: str, word: str) -> bool:
        """Whether a word is met for the first time, so that it gets one note."""
        new = (column, word) not in self._noted and len(self._noted) < _MOST_NOTES
        if new:
            self._noted.add((column, word))
        return new


def _needs_unit(value: float | str) -> bool:
    return isinstance(value, float) and value != 0 and math.isfinite(value)
