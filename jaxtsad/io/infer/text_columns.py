"""Columns of words: states, constant text and remarks."""

import re

import numpy as np
import pandas as pd

from jaxtsad.data.series import States
from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import GARBLED
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.key_columns import Keys, first_change
from jaxtsad.io.infer.numbers import distinct, is_numeric, read_numbers
from jaxtsad.io.infer.states import number_states, state_code
from jaxtsad.io.infer.status_words import folded, is_state, is_status, is_switch, numbers_among
from jaxtsad.io.infer.text_cells import among_states
from jaxtsad.io.names import as_option, counted, key_hint, listing, quoted
from jaxtsad.io.table import Table

_SAMPLE_CELLS = 200


class Words:
    """The cells of a column that are no numbers.

    Attributes:
        codes, cells: as from `distinct`.
        words: by code, among the first distinct cells.
        numbers: how many of those cells are numbers.
    """

    def __init__(self, table: Table, at: int, sample: slice = slice(None)) -> None:
        self.codes, self.cells = distinct(table.columns[at].iloc[sample])
        self.words: dict[int, str] = {}
        self.numbers = 0
        for code, cell in enumerate(self.cells[:_SAMPLE_CELLS]):
            meaning = among_states(str(cell), table.missing)
            self.numbers += meaning.kind == "number"
            if meaning.kind == "state":
                self.words[code] = meaning.text

    def filled(self) -> np.ndarray:
        """The codes of the cells that hold something."""
        blank = [code for code, cell in enumerate(self.cells[:_SAMPLE_CELLS]) if kind(str(cell)) == "empty"]
        return self.codes[~np.isin(self.codes, [-1, *blank])]


def holds_words(table: Table, at: int) -> bool:
    """Whether a column's first cells are mostly words."""
    if is_numeric(table.columns[at]):
        return False
    first = Words(table, at, slice(10 * _SAMPLE_CELLS))
    return len(first.words) > first.numbers and (
        not first.numbers or not all(map(is_status, first.words.values()))
    )


def without_idle_text(table: Table, channels: list[int], entities: Keys | None) -> list[int]:
    """`channels` without remarks and text that never changes."""
    left_out: dict[str, list[int]] = {"constant text": [], "remarks": []}
    for at in channels:
        if reason := _idle(table, at, entities):
            left_out[reason].append(at)
    for reason, positions in left_out.items():
        if positions:
            table.guesses.append(f"left out {listing([table.names[at] for at in positions])} ({reason})")
    idle = {at for positions in left_out.values() for at in positions}
    return [at for at in channels if at not in idle]


def _idle(table: Table, at: int, entities: Keys | None) -> str | None:
    remarks = key_hint(table.names[at]) == "remark"
    if is_numeric(table.columns[at]):
        return "remarks" if remarks and table.columns[at].isna().all() else None
    if not remarks and 2 * Words(table, at, slice(_SAMPLE_CELLS)).numbers > _SAMPLE_CELLS:
        return None
    found = Words(table, at)
    words = [word for word in found.words.values() if not is_switch(word)]
    if not words or (found.numbers and all(map(is_status, words))):
        return None
    if not remarks and all(map(is_state, words)):
        return None
    if remarks or (2 * len(found.filled()) < len(table) and len(words) >= found.numbers):
        return "remarks"
    if found.numbers:
        return None
    constant = len(set(map(folded, found.words.values()))) == 1
    if constant or (entities is not None and first_change(found.codes, entities.codes) is None):
        return "constant text"
    return None


def find_words(table: Table, channels: list[int]) -> dict[int, Words]:
    """The channels that hold words and no numbers."""
    texts = (at for at in channels if not is_numeric(table.columns[at]))
    found = {at: Words(table, at) for at in texts if not Words(table, at, slice(_SAMPLE_CELLS)).numbers}
    return {at: words for at, words in found.items() if words.words and not words.numbers}


def read_channels(table: Table, channels: list[int], worded: dict[int, Words]) -> tuple[np.ndarray, States]:
    """(rows, channels) values, and the states of the `worded` channels."""
    states, numbered = {}, {}
    for at, found in worded.items():
        known = states[table.names[at] or str(at)] = number_states(found.words.values())
        lookup = np.full(len(found.cells) + 1, np.nan)
        lookup[list(found.words)] = [state_code(word, known) for word in found.words.values()]
        numbered[at] = pd.Series(lookup[found.codes])
        if not all(map(is_switch, known)):
            table.guesses.append(f"states in {quoted(table.names[at])} ({listing(list(known), 4)})")
    values = read_numbers(table.with_columns(numbered), channels)
    if marks := numbers_among(table.missing):
        lost = np.isin(values, marks) & [at not in worded for at in channels]
        table.guesses.append(f"took {counted(lost.sum(), 'number')} for missing")
        values = np.where(lost, np.nan, values)
    return values, states


def check_states(table: Table, worded: dict[int, Words], asked_for: bool) -> None:
    """States are few. Unless their column was `asked_for`, they must also recur."""
    for at, found in worded.items():
        words = set(map(folded, found.words.values()))
        recur = len(found.filled()) >= 2 * len(found.cells)
        few = len(words) <= limits.MAX_STATES and len(found.cells) <= _SAMPLE_CELLS
        garbled = [(code, word) for code, word in found.words.items() if GARBLED in word]
        if few and not garbled and (recur or asked_for or all(map(is_state, words))):
            continue
        code, word = [*garbled, *found.words.items()][0]
        name = as_option(table.names[at])
        remedy = f"pass --by {name} if the column names machines, or --tag-column {name} if it names channels"
        if garbled or re.match(r"[-+]?\d*[.,]\d", word):  # Or a unit that is not known.
            remedy = "correct the cells, or give the file's --encoding if they are garbled"
        elif not recur:
            remedy = f"correct the column, or pass --drop {name} if it holds remarks"
        raise InputError(
            f"{table.place(int(np.argmax(found.codes == code)), at)}: {quoted(word)} is not a number, "
            f"nor one of up to {limits.MAX_STATES} states that recur: {remedy}"
        )
