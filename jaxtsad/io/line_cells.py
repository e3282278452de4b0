"""The cells of rows that arrive one at a time, where no whole column can be judged."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtsad.data.series import States
from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.numbers import decimal_mark, to_number
from jaxtsad.io.infer.states import note_unseen, state_code
from jaxtsad.io.infer.status_words import folded, numbers_among
from jaxtsad.io.infer.text_cells import Meaning, among_numbers, among_states
from jaxtsad.io.infer.units import Example, same_unit
from jaxtsad.io.names import quoted
from jaxtsad.io.options import ReadOptions

_MOST_NOTES = 1000


class LineCells:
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
        self._examples: dict[str, Example | None] = {
            column: (f"1 {unit}", unit) for column, unit in learned.get("units", {}).items()
        }
        self._noted: set[tuple[str, str]] = set()

    def learned(self) -> dict[str, Any]:
        units = {column: example[1] for column, example in self._examples.items() if example and example[1]}
        return {"decimal": self.decimal, "units": units}

    def read(self, cells: Sequence[Any], place: str) -> list[float | str]:
        """A row's numbers, and its states as words."""
        meanings = [self._meaning(column, cell) for column, cell in zip(self._columns, cells, strict=True)]
        decimal = decimal_mark(each.text for each in meanings if each.kind == "number") or self.decimal
        values, examples = [], {}
        for column, cell, meaning in zip(self._columns, cells, meanings, strict=True):
            try:
                values.append(value := self._value(column, meaning, decimal))
                if meaning.kind == "number" and not math.isnan(float(value)):  # A lost reading has no unit.
                    examples[column] = same_unit(self._examples.get(column), cell, meaning.unit)
            except InputError as error:
                raise InputError(f"{place}, column {quoted(column)}: {error}") from None
        self.decimal = decimal
        self._examples |= examples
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

    def _meaning(self, column: str, cell: Any) -> Meaning:
        if not isinstance(cell, str):  # JSON's own numbers.
            return Meaning("number", cell)
        return (among_states if column in self._states else among_numbers)(cell, self._missing)

    def _value(self, column: str, meaning: Meaning, decimal: str | None) -> float | str:
        cell = meaning.text
        if meaning.kind == "state":
            return cell
        if meaning.kind != "status":
            value = to_number(cell, decimal or (None if "," in str(cell) else "."))
            return math.nan if value in self._missing_numbers else value
        if column not in self._states and folded(cell) not in self._missing and self._is_new(column, cell):
            logger.warning(
                "%s, column %s: %s is taken for missing", self._source, quoted(column), quoted(cell)
            )
        return math.nan

    def _is_new(self, column: str, word: str) -> bool:
        """Whether a word is met for the first time, so that it gets one note."""
        new = (column, word) not in self._noted and len(self._noted) < _MOST_NOTES
        if new:
            self._noted.add((column, word))
        return new
