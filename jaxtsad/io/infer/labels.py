"""A column of labels to booleans."""

import math

import numpy as np

from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.cells import LABEL_WORDS, as_word, plain, readings
from jaxtsad.io.infer.numbers import distinct
from jaxtsad.io.names import counted, quoted
from jaxtsad.io.table import Table


def read_label_column(table: Table, at: int) -> np.ndarray:
    """(rows,) whether each row is anomalous: a word says so, or a whole number above 0, or -1 among 1s."""
    codes, cells = distinct(table.columns[at])
    known = [_value(str(cell)) for cell in cells]
    signed = -1 in known and all(
        value in (-1, 1) or math.isnan(value) for value in known if value is not None
    )
    for code, value in enumerate(known):
        if value is None or (value < 0 and not signed):
            place = table.place(int(np.argmax(codes == code)), at)
            raise InputError(
                f"{place}: {quoted(cells[code])} is not a label: use 0 for normal and 1 for anomalous"
            )
    values = np.array([*known, math.nan])[codes]
    if missing := int(np.isnan(values).sum()):
        logger.warning("%s: took %s for normal", table.source, counted(missing, "empty label"))
    if "-1" in table.names[at] or (signed and (values < 0).sum() < (values > 0).sum()):
        table.guesses.append("-1 marks an anomaly")
        return values < 0
    if signed:
        place = table.place(int(np.argmax(values < 0)), at)
        raise InputError(f"{place}: -1 can mean normal or anomalous: use 0 for normal and 1 for anomalous")
    return values > 0


def _value(cell: str) -> float | None:
    if as_word(cell) in LABEL_WORDS:
        return LABEL_WORDS[as_word(cell)]
    value = min(readings(plain(cell)).values(), key=abs, default=None)
    return value if value is not None and (math.isnan(value) or value.is_integer()) else None
