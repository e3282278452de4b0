"""DataFrames as tables."""

import pandas as pd

from jaxtsad.io import limits
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.names import hint, key_hint, numbered, tidy
from jaxtsad.io.table import Table


def frame_table(frame: pd.DataFrame, source: str) -> Table:
    """The frame's columns, after any level of its index that holds times, or names beside repeating times."""
    limits.check_columns(source, frame.shape[1])
    names = [tidy(" ".join(map(str, name)) if isinstance(name, tuple) else name) for name in frame.columns]
    named = tuple(names) != numbered(len(names))
    columns = [column for _, column in frame.items()]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    repeating = len(levels) > 1 and any(_holds_times(index) and index.has_duplicates for index in levels)
    for index in reversed(levels):
        name = "time" if index.name is None else tidy(index.name)
        dividing = repeating and index.name is not None and (index.dtype.kind == "O" or key_hint(name))
        if (_holds_times(index) or dividing) and (index.name is None or name not in names):
            names.insert(0, "index time" if name in names else name)
            columns.insert(0, pd.Series(index, frame.index))
    return Table(source, names, columns, named)


def _holds_times(index: pd.Index) -> bool:
    if index.dtype.kind in "Mm" or isinstance(index, pd.PeriodIndex):
        return True
    if index.dtype.kind == "O":
        return len(index) > 0 and kind(str(index[0])) in ("date", "clock")
    return index.name is not None and hint(tidy(index.name)) in ("stamp", "time")
