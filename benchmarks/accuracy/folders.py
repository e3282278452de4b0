"""Folders of labelled series, one a file: TSB-AD's CSV files, or arrays in `.npz` files."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from jaxtsad.errors import InputError
from jaxtsad.io import read_series
from jaxtsad.io.datasets import Case, cache_dir

_SEARCHED_ROWS, _SEARCHED_LAGS = 20_000, 400
_FIRST_LAG, _SHORTEST, _LONGEST, _USUAL = 3, 6, 303, 125


@dataclasses.dataclass(frozen=True)
class FileCase(Case):
    """A case with its own protocol.

    Attributes:
        buffer: of VUS-PR, in rows.
        first_row: 0 if the test rows begin with the training rows, as in TSB-AD.
    """

    buffer: int = 100
    first_row: int | None = None


def series_files(folder: str, data_dir: Path | None) -> dict[str, Path]:
    """The files by name, of a folder in the data folder or at a path of its own."""
    for place in (Path(data_dir or cache_dir()) / folder, Path(folder)):
        if files := sorted(path for path in place.glob("*") if path.suffix in (".csv", ".npz")):
            return {path.stem: path for path in files}
    return {}


def tsb_buffer(values: np.ndarray) -> int:
    """TSB-AD's buffer: the lag of a channel's highest peak of autocorrelation, if that is a likely period."""
    centred = values[:_SEARCHED_ROWS] - values[:_SEARCHED_ROWS].mean()
    covariance = signal.correlate(centred, centred, method="fft")[len(centred) - 1 :][: _SEARCHED_LAGS + 1]
    peaks = _FIRST_LAG + signal.argrelmax(covariance[_FIRST_LAG:])[0]
    lag = int(peaks[covariance[peaks].argmax()]) if len(peaks) else 0
    return lag if _SHORTEST <= lag <= _LONGEST else _USUAL


def _read_csv(path: Path) -> tuple[np.ndarray, int, np.ndarray, int]:
    table, named = pd.read_csv(path).dropna(), re.search(r"_tr_(\d+)", path.stem)
    if named is None or table.columns[-1] != "Label":
        raise InputError(f"{path} is not a TSB-AD file, with _tr_ROWS in its name and a last column Label")
    values = table.iloc[:, :-1].to_numpy(float)
    return values, int(named[1]), table["Label"].to_numpy(), tsb_buffer(values[:, 0])


def _read_arrays(path: Path) -> tuple[np.ndarray, int, np.ndarray, int]:
    with np.load(path) as saved:
        if missing := {"data", "train_rows", "label", "buffer"} - set(saved):
            raise InputError(f"{path} lacks the array {min(missing)}")
        return saved["data"], int(saved["train_rows"]), saved["label"], int(saved["buffer"])


def read_file(path: Path) -> FileCase:
    """The first rows are for training. The test rows are those that have labels: all, or the rest."""
    values, train_rows, labels, buffer = (_read_csv if path.suffix == ".csv" else _read_arrays)(path)
    if len(labels) not in (len(values), len(values) - train_rows):
        raise InputError(f"{path} needs a label for every row, or for every row after the training rows")
    test = dataclasses.replace(read_series(values[-len(labels) :]), labels=labels > 0)
    first_row = 0 if len(labels) == len(values) else None
    return FileCase(path.stem, read_series(values[:train_rows]), test, buffer=buffer, first_row=first_row)
