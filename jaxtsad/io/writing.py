"""Writing tables for other programs to open."""

import contextlib
import os
from typing import TextIO

import pandas as pd

from jaxtsad.storage.atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_NUMBER = r"[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str] | TextIO) -> None:
    """Writes `frame` atomically, without its index; compressed if `path` ends in `.gz`.

    Names and text that a spreadsheet would run as a formula get a leading apostrophe.
    """
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, _as_text(frame.iloc[:, position]))
    safe.columns = pd.Index(_as_text(pd.Series(frame.columns.map(str), dtype=object)))
    with replacing(path) if isinstance(path, str | os.PathLike) else contextlib.nullcontext(path) as target:
        safe.to_csv(target, index=False, lineterminator="\n")


def _as_text(cells: pd.Series) -> pd.Series:
    text = cells.astype(str)
    risky = text.str.startswith(FORMULA_STARTS, na=False)
    if not risky.any():
        return cells
    risky &= ~text.str.fullmatch(_NUMBER, na=False)
    return cells.astype(object).mask(risky, "'" + text)
