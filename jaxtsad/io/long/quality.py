"""The column of a long table that says whether each sample can be trusted."""

import re

import numpy as np

from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.cells import SWITCHES, kind, plain
from jaxtsad.io.infer.key_columns import key_name
from jaxtsad.io.infer.numbers import distinct
from jaxtsad.io.infer.status_words import folded, is_fault, is_switch
from jaxtsad.io.names import as_option, counted, listing, quoted
from jaxtsad.io.table import Table

_USABLE = re.compile(r"(good|ok|gut|normal|valid|no err|uncertain|questionable|suspect|substituted).*|[gu]")
_OPC_GOOD, _OPC_UNCERTAIN = range(192, 220), 64
_USUAL_SHARE = 0.75


def bad_samples(table: Table, at: int) -> np.ndarray:
    """(rows,) whether the quality is bad, with a note of how many are."""
    codes, cells = distinct(table.columns[at])
    marks = {code: key_name(cell) for code, cell in enumerate(cells) if kind(str(cell)) != "empty"}
    numbered = all(kind(mark) == "number" for mark in marks.values())
    bad = (_bad_numbers if numbered else _bad_words)(table, at, codes, marks) if marks else []
    samples = np.isin(codes, bad)
    if bad:
        count, shown = counted(samples.sum(), "sample"), listing([marks[code] for code in bad])
        logger.warning("%s: took %s of the quality %s for missing", table.source, count, shown)
    return samples


def _bad_numbers(table: Table, at: int, codes: np.ndarray, marks: dict[int, str]) -> list[int]:
    """By OPC's codes, or else all but the usual one."""
    numbers = {code: int(mark) for code, mark in marks.items() if mark.isdecimal() and len(mark) < 4}
    if len(numbers) == len(marks) and any(number in _OPC_GOOD for number in numbers.values()):
        return [code for code, number in numbers.items() if number < _OPC_UNCERTAIN]
    counts = np.bincount(codes[np.isin(codes, list(marks))])
    bad = [code for code in marks if code != counts.argmax()]
    if counts.max() < _USUAL_SHARE * counts.sum():
        remedy = f"write Good and Bad, or pass {_dropping(table, at)}"
        raise _doubt(table, at, codes == bad[0], marks[bad[0]], remedy)
    return bad


def _bad_words(table: Table, at: int, codes: np.ndarray, marks: dict[int, str]) -> list[int]:
    """An unknown word is good if it is the only one that can be, or if --missing has named the bad ones."""
    named = [code for code, mark in marks.items() if folded(mark) in table.missing]
    good = {code: _is_good(mark) for code, mark in marks.items()} | dict.fromkeys(named, False)
    bad = [code for code in good if good[code] is False]
    unknown = [code for code in good if good[code] is None]
    if unknown and not named and (len(unknown) > 1 or any(good.values())):
        rarest = min(unknown, key=np.bincount(codes + 1)[1:].__getitem__)
        other = [f"--missing {as_option(marks[code])}" for code in bad] or [_dropping(table, at)]
        remedy = f"pass --missing {as_option(marks[rarest])} if it is bad, or else {other[0]}"
        raise _doubt(table, at, codes == rarest, marks[rarest], remedy)
    return bad


def _is_good(mark: str) -> bool | None:
    if is_switch(mark):
        return bool(SWITCHES[plain(mark)])
    if _USABLE.fullmatch(folded(mark)):
        return True
    return False if is_fault(mark) or folded(mark) == "b" else None


def _dropping(table: Table, at: int) -> str:
    return f"--drop {as_option(table.names[at])} if every sample is good"


def _doubt(table: Table, at: int, rows: np.ndarray, mark: str, remedy: str) -> InputError:
    place = table.place(int(np.argmax(rows)), at)
    return InputError(f"{place}: the quality {quoted(mark)} may be good or bad: {remedy}")
