"""Handing delimited text to pandas, and making sure that pandas has not misread it."""

import codecs
import csv
import os
import tempfile
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import TextFile
from jaxtsad.io.formats.delimiters import SPACES
from jaxtsad.io.table import Part

_BLOCK_BYTES = 2**19


def parse_file(file: TextFile, delimiter: str, above: int, settings: dict[str, Any]) -> pd.DataFrame | None:
    """The rows below the first `above` lines, or None if some are ragged, empty or not data."""
    with file.path.open("rb") as raw, ThreadPoolExecutor(1) as beside:
        if (top := _plain_top(file, raw, above)) is None:
            return None
        counting = beside.submit(_count_delimiters, raw, delimiter)
        try:
            # From a path, recent pandas parses on all cores.
            frame = _parse(
                file.path.absolute(), delimiter, skiprows=above, encoding=file.encoding, **settings
            )
        except (pd.errors.ParserError, pd.errors.ParserWarning, UnicodeDecodeError):
            return None
        if (delimiters := counting.result()) is None:
            return None
    first, last = frame.iloc[:, 0], frame.iloc[:, -1]
    # pandas pads a short row without a word.
    complete = last.notna().all() if delimiter == SPACES else delimiters == len(frame) * (frame.shape[1] - 1)
    if not complete or (last.hasnans and frame[last.isna() & first.isna()].isna().all(axis=1).any()):
        return None
    if first.dtype.kind == "O" and not _starts_with_digits(first):
        text = first.astype(str) if first.dtype == object else first
        repeats_header = any(
            text.eq(_first_cell(line, file, delimiter)).any() for line in top if line.strip()
        )
        if repeats_header or text.str.startswith(("#", "```", "\ufeff", "\t", " "), na=False).any():
            return None
    return frame


def copy_part(file: TextFile, above: int, part: Part, copy: BinaryIO) -> bool:
    """Writes the first `above` lines, and the lines that start in `part` of the other bytes.

    Returns whether those are whole rows, which is not sure once a quoted cell spans lines.
    """
    with file.path.open("rb") as raw:
        if (top := _plain_top(file, raw, above)) is None:
            return False
        copy.writelines(top)
        body, edges = raw.tell(), []
        own = part.of(os.fstat(raw.fileno()).st_size - body)
        for offset in (own.stop, own.start):
            raw.seek(body + max(offset - 1, 0))
            edges.append(body + offset - 1 + len(raw.readline()) if offset else body)
        while lines := raw.read(min(edges[0] - raw.tell(), _BLOCK_BYTES)):
            lines += b"" if lines.endswith(b"\n") else raw.readline()
            if b'"' in lines and any(line.count(b'"') % 2 for line in lines.splitlines()):
                return False
            copy.write(lines)
    return True


def _plain_top(file: TextFile, raw: BinaryIO, above: int) -> list[bytes] | None:
    """Reads the first `above` lines, if the file's lines can be told apart by their bytes."""
    if not codecs.lookup(file.encoding).name.startswith(("utf-8", "cp125", "iso8859")):
        return None
    top = [raw.readline(limits.MAX_LINE_LENGTH) for _ in range(above)]
    if any(line.count(b'"') % 2 or b"\r" in line.removesuffix(b"\r\n") for line in top):
        return None  # pandas would count these lines differently.
    return top if _lines_are_short(raw) else None


def parse_column(file: TextFile, delimiter: str, above: int, settings: dict[str, Any], at: int) -> pd.Series:
    """One column of a file that `parse_file` has accepted, as the text that it holds."""
    as_text = {**settings, "dtype": str, "na_filter": False, "usecols": [at]}
    return _parse(file.path.absolute(), delimiter, skiprows=above, encoding=file.encoding, **as_text)[at]


def parse_rows(rows: Iterable[list[str]], settings: dict[str, Any]) -> pd.DataFrame:
    """Rows that are known to be regular."""
    with tempfile.SpooledTemporaryFile(2**26, "w+", encoding="utf-8", newline="") as regular:
        csv.writer(regular, delimiter="\t", lineterminator="\n").writerows(rows)
        regular.seek(0)
        return _parse(regular, "\t", **settings)


def _starts_with_digits(column: pd.Series) -> bool:
    """Whether every cell does, as dates do. Cheaper than looking for each kind of other row."""
    return column.dtype != object and all(str(cell)[:1].isdigit() for cell in (column.min(), column.max()))


def _first_cell(line: bytes, file: TextFile, delimiter: str) -> str:
    cells = line.decode(file.encoding, "replace").split(None if delimiter == SPACES else delimiter)
    return cells[0].lstrip().strip('"\r\n') if cells else ""


def _lines_are_short(raw: BinaryIO) -> bool:
    """Whether each stretch of half the limit holds a line end. Reads little, and keeps the position."""
    start, step, end = raw.tell(), limits.MAX_LINE_LENGTH // 2, os.fstat(raw.fileno()).st_size
    for offset in range(start, end - step, step):
        raw.seek(offset)
        if not raw.readline(step).endswith(b"\n"):
            return False
    raw.seek(start)
    return True


def _count_delimiters(raw: BinaryIO, delimiter: str) -> int | None:
    """How many there are in the rest of the file; None if it has control bytes."""
    count = 0
    while block := raw.read(_BLOCK_BYTES):
        if b"\0" in block or b"\x1a" in block[-3:]:
            return None
        count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(delimiter)))
    return count


def _parse(text: Any, delimiter: str, **settings: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # Mixed columns are read cell by cell later.
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return pd.read_csv(
            text,
            sep=r"\s+" if delimiter == SPACES else delimiter,
            header=None,
            index_col=False,
            compression=None,
            skip_blank_lines=len(settings["names"]) > 1,
            **settings,
        )
