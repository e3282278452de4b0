"""The column of a long table that says whether each sample can be trusted."""

import numpy as np

from jaxtsad.data.reading.cells import kind
from jaxtsad.data.reading.keys import key_name
from jaxtsad.data.reading.names import as_option, quoted
from jaxtsad.data.reading.numbers import distinct
from jaxtsad.data.reading.table import Table
from jaxtsad.data.reading.words import is_status, is_switch
from jaxtsad.errors import InputError

_OPC_GOOD, _OPC_UNCERTAIN = range(192, 220), 64
_USUAL_SHARE = 0.75


def bad_samples(table: Table, at: int) -> np.ndarray:
    """(rows,) whether the quality is bad: by a word, by OPC's codes, or by not being the usual code."""
    codes, cells = distinct(table.columns[at])
    marks = {code: key_name(cell) for code, cell in enumerate(cells) if kind(str(cell)) != "empty"}
    numbers = [int(mark) for mark in marks.values() if mark.isdecimal() and len(mark) < 4]
    if len(numbers) == len(marks) and any(number in _OPC_GOOD for number in numbers):
        bad = [code for code, mark in marks.items() if int(mark) < _OPC_UNCERTAIN]
    elif not all(kind(mark) == "number" or is_switch(mark) for mark in marks.values()):
        bad = [code for code, mark in marks.items() if _says_bad(mark)]
    else:
        counts = np.bincount(codes[np.isin(codes, list(marks))], minlength=1)
        bad = [code for code in marks if code != counts.argmax()]
        if counts.max() < _USUAL_SHARE * counts.sum():
            raise InputError(
                f"{table.place(int(np.argmax(codes == bad[0])), at)}: the quality {quoted(marks[bad[0]])} "
                "may be good or bad: write Good and Bad, or pass "
                f"--drop {as_option(table.names[at])} if all are good"
            )
    return np.isin(codes, bad)


def _says_bad(mark: str) -> bool:
    word = mark.casefold()
    return not word.startswith(("good", "ok", "no err", "uncertain")) and (
        word in ("b", "schlecht") or is_status(mark)
    )
