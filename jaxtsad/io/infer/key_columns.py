"""Columns that say what a row belongs to: a tag, or an entity such as a machine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import GARBLED
from jaxtsad.io.infer.numbers import distinct, distinct_codes, is_numeric
from jaxtsad.io.infer.status_words import folded
from jaxtsad.io.names import listing, quoted, tidy
from jaxtsad.io.table import Table

_STRAY_SHARE = 0.05


class Keys(NamedTuple):
    """What each row belongs to.

    Attributes:
        column: the name of the column that says so.
        codes: (rows,) positions in `names`.
        names: as they were written, in order of appearance.
    """

    column: str
    codes: np.ndarray
    names: list[str]

    def rows(self) -> list[np.ndarray]:
        """The rows of each name, in their order."""
        order = np.argsort(self.codes.astype(np.int16), kind="stable")  # A radix sort; the limits are lower.
        return np.split(order, np.cumsum(np.bincount(self.codes, minlength=len(self.names)))[:-1])


def read_keys(table: Table, positions: Sequence[int], plural: str, most: int) -> Keys:
    """The names in one column, or in several joined by dots. There may be `most` of them."""
    column = ",".join(table.names[at] for at in positions)
    parts = []
    for at in positions:
        # The first rows, before time is spent on all.
        _check_count(table.source, column, plural, distinct_codes(table.columns[at].iloc[: 4 * most]), most)
        codes, cells = distinct(table.written(at))
        _check_count(table.source, column, plural, codes, most)
        parts.append((codes, [*map(key_name, cells), ""]))
    codes, names = parts[0]
    if len(parts) > 1:
        codes = joint_codes([codes for codes, _ in parts])
        _check_count(table.source, column, plural, codes, most)
        names = [".".join(filter(None, (own[at[row]] for at, own in parts))) for row in first_rows(codes)]
        names.append("")
    merged, spellings = pd.factorize(np.array(names, object))
    if len(spellings) < len(names) or codes.min(initial=0) < 0:
        codes = merged[codes]
        if (empty := codes == merged[-1]).any():
            raise InputError(
                f"{table.place(int(np.argmax(empty)), positions[0])}: the cell is empty, and the row must "
                f"belong to one of the {plural}: fill it in, or remove the line"
            )
    keys = Keys(column, codes, [name for name in spellings if name])
    _check_spellings(table, positions[0], keys)
    return keys


def name_codes(column: pd.Series) -> np.ndarray:
    """As `distinct_codes`, but the same for cells that give one `key_name`."""
    codes = distinct_codes(column)
    if is_numeric(column) or codes.max(initial=0) > limits.MAX_ENTITIES:
        return codes
    merged = pd.factorize(np.array([*map(key_name, distinct(column)[1]), None], object))[0]
    return merged[codes]


def key_name(cell: object) -> str:
    """A tag's or an entity's name. A number that a frame holds as 101.0 is "101"."""
    return tidy(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def joint_codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A code for each combination of codes from -1 up, in order of appearance."""
    joint = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        joint = pd.factorize(joint * (int(codes.max(initial=0)) + 2) + codes)[0]
    return joint


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code first occurs, for codes that are numbered in order of appearance."""
    highest = np.maximum.accumulate(codes)
    return np.searchsorted(highest, np.arange(highest[-1] + 1 if len(codes) else 0))


def first_change(codes: np.ndarray, groups: np.ndarray) -> tuple[int, int] | None:
    """The first row whose code is not that of its group's first row, and that first row."""
    leaders = first_rows(groups)[groups]
    differs = codes != codes[leaders]
    row = int(np.argmax(differs))
    return (row, int(leaders[row])) if differs[row] else None


def _check_count(source: str, column: str, plural: str, codes: np.ndarray, most: int) -> None:
    if codes.max(initial=0) >= most:
        raise InputError(
            f"{source}, column {quoted(column)}: more different {plural} than the limit of {most:,}: "
            "check that this is the right column, or split the file"
        )


def _check_spellings(table: Table, at: int, keys: Keys) -> None:
    """Names such as "Flow" and "flow" stay apart, with a warning. A stray or a garbled one is refused."""
    counts = np.bincount(keys.codes)
    usual: dict[str, int] = {}

    def place(code: int) -> str:
        return f"{table.place(int(np.argmax(keys.codes == code)), at)}: {quoted(keys.names[code])}"

    twins = []
    for code in np.argsort(-counts, kind="stable").tolist():
        if GARBLED in keys.names[code]:
            raise InputError(f"{place(code)} is garbled: correct it, or give the file's --encoding")
        if (other := usual.setdefault(folded(keys.names[code]), code)) != code:
            if counts[code] <= _STRAY_SHARE * counts[other]:
                raise InputError(f"{place(code)} is elsewhere {quoted(keys.names[other])}: spell it one way")
            twins += [keys.names[other], keys.names[code]]
    if twins:
        logger.warning("%s: %s look alike, and are kept apart", table.source, listing(twins))
