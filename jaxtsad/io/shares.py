"""Reading one host's share of a table: its stretch of consecutive rows.

A share is read as if it were the whole table, so a guess about it may differ from the guess about all rows.
The hosts therefore compare their guesses. If they differ, or a share cannot be read, each reads everything.
"""

import contextlib
import dataclasses
import os
import pathlib
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger
from jaxtsad.io.entities import Entities
from jaxtsad.io.formats.files import Opener
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.table import Part, Table
from jaxtsad.runtime.hosts import check_same, exchange

# These notes tell what a share's rows happen to hold, and not how they were read.
_ABOUT_THE_ROWS = re.compile(r"states in |took |ignored |left out |newest row first|[\d,]+ names? in ")


def own_part() -> Part:
    return Part(jax.process_index(), jax.process_count())


def read_share(source: Any, options: ReadOptions, read: Callable[[Any], Any]) -> tuple[Any, bool]:
    """This host's share of the rows, and True; or else all rows, and False. All hosts call it together.

    Args:
        read: makes a `Series` or `Entities` of a source.
    """
    if own_part().parts == 1:
        return read(source), False
    path = pathlib.Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    check_same(lambda: {"data to score": path.stat().st_size if path and path.is_file() else None})
    rows, layout = None, None
    # Reading everything raises an error again, with the right line in its message.
    with contextlib.suppress(InputError), contextlib.ExitStack() as cleanup:
        piece = None
        if path is not None:
            piece = Opener(os.fspath(source), options, cleanup).read_part(path, own_part())
        elif isinstance(source, pd.DataFrame):
            piece = frame_table(source.iloc[own_part().of(len(source))], "the data")
        if piece is not None and len(piece):
            rows = read(piece)
            if isinstance(piece, np.ndarray):
                rows = dataclasses.replace(rows, source=os.fspath(source))
            layout = _layout(rows, piece.guesses if isinstance(piece, Table) else [])
    layouts = exchange(layout)
    if layout is not None and all(other == layouts[0] for other in layouts):
        return rows, True
    rows = read(source)
    if path is not None:
        logger.warning("%s cannot be read in shares, so every host reads all of it", rows.source)
    return rows, False


def _layout(rows: Series | Entities, guesses: list[str]) -> list[Any] | None:
    """How a share was read, or None if its rows depend on those of other shares."""
    members = [rows] if isinstance(rows, Series) else list(rows.values())
    untimed = any(series.time_column is not None and series.time_column.hasnans for series in members)
    if untimed or any(guess.startswith("a long table") for guess in guesses):
        return None
    one = members[0]
    return [
        sorted({guess for guess in guesses if not _ABOUT_THE_ROWS.match(guess)}),
        [field is None for field in (one.times, one.labels, one.utc_offsets)],
        None if one.time_column is None else str(one.time_column.dtype),
        isinstance(rows, Series) and rows.newest_first,
    ]
