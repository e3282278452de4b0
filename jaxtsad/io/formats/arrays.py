"""Arrays, and the files that NumPy saves them in."""

import pathlib
import tokenize
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, unknown
from jaxtsad.io import limits
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.names import listing
from jaxtsad.io.table import Part, Table

_DAMAGE = (ValueError, TypeError, EOFError, SyntaxError, OverflowError, tokenize.TokenError)


def read_array(data: Any, source: str) -> np.ndarray | Table:
    """(rows, channels) floats, copied only from other types; a table if there are names or text."""
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "fiub":
        data = np.ma.filled(data.astype(np.float64), np.nan)
    try:
        array = data if isinstance(data, np.memmap) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"{source} has rows of different lengths: give each row every channel") from error
    if array.ndim == 0:
        raise InputError(f"cannot read a {type(data).__name__}: give a path, a DataFrame or an array")
    if array.ndim > 2:
        raise InputError(f"{source} has the shape {array.shape}: give (rows, channels)")
    if array.dtype.names:
        return frame_table(pd.DataFrame({name: list(array[name]) for name in array.dtype.names}), source)
    if array.ndim == 1:
        array = array[:, None]
    limits.check_columns(source, array.shape[1])
    if not array.shape[1]:
        raise InputError(f"{source} has no channels")
    if array.dtype.kind == "c":
        raise InputError(f"{source} holds complex numbers: give their parts as channels")
    if array.dtype.kind in "OUSMm":
        cells = array.astype(str) if array.dtype.kind == "S" else array
        return frame_table(pd.DataFrame(cells).infer_objects(), source)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def read_npy(path: pathlib.Path, source: str, part: Part | None = None) -> np.ndarray | Table:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # About Python 2's headers.
            array = np.load(path, mmap_mode="r")
    except _DAMAGE as error:
        raise _unreadable(source, error) from error
    return read_array(array[part.of(len(array))] if part and array.ndim else array, source)


def read_npz(archive: zipfile.ZipFile, source: str, wanted: str | None) -> np.ndarray | Table:
    names = [name.removesuffix(".npy") for name in archive.namelist()]
    if wanted is None and len(names) > 1:
        raise InputError(f"{source} holds the arrays {listing(names)}: choose one with --sheet")
    if wanted is not None and wanted not in names:
        raise unknown(f"array of {source}", wanted, names)
    try:
        with (
            archive.open(f"{wanted or names[0]}.npy") as member,
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            array = np.lib.format.read_array(member, allow_pickle=False)
    except (*_DAMAGE, MemoryError) as error:
        raise _unreadable(source, error) from error
    return read_array(array, source)


def _unreadable(source: str, error: Exception) -> InputError:
    if "object" in str(error).lower():
        return InputError(f"{source} holds pickled objects, which are never loaded: save an array of floats")
    return InputError(f"{source} is damaged or cut short: copy or save it again")
