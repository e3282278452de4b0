"""Files, frames and arrays to `Series`."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.data.reading.options import ReadOptions
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError

__all__ = ["ReadOptions", "match_columns", "read_labels", "read_series"]


def read_series(source: Any, options: ReadOptions | None = None) -> Series:
    """An array, a DataFrame, an `.npy` file or a plain CSV as a `Series`."""
    name = "the data"
    if isinstance(source, Series):
        return source
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        if not os.path.isfile(name):
            raise InputError(f"{name}: no such file")
        if name.endswith(".npy"):
            source = np.load(name, mmap_mode="r")
        else:
            with open(name) as file:
                first = file.readline()
            header = 0 if any(letter.isalpha() and letter not in "eE" for letter in first) else None
            source = pd.read_csv(name, sep=";" if ";" in first else ",", header=header)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        time = next((source[key] for key in source if key in ("time", "timestamp", "datetime")), None)
        label = next((source[key] for key in source if key in ("label", "anomaly")), None)
        frame = source.drop(
            columns=["time", "timestamp", "datetime", "label", "anomaly", "changepoint"], errors="ignore"
        )
        return Series(
            frame.to_numpy(np.float64),
            tuple(map(str, frame.columns)),
            named=any(isinstance(key, str) for key in frame),
            times=None if time is None else pd.to_datetime(time).to_numpy("datetime64[ns]"),
            time_column=time,
            labels=None if label is None else label.to_numpy(bool),
            source=name,
        )
    values = np.asarray(source)
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    values = values[:, None] if values.ndim == 1 else values
    return Series(values, tuple(map(str, range(values.shape[1]))), source=name)


def read_labels(source: Any, rows: int | None = None) -> np.ndarray:
    """(rows,) whether each row is labelled anomalous."""
    series = read_series(source)
    labels = series.values.any(1) if series.labels is None else series.labels
    if rows is not None and len(labels) != rows:
        raise InputError(f"{series.source} has {len(labels):,} labels for {rows:,} rows")
    return labels


def match_columns(series: Series, columns: Sequence[str], named: bool) -> Series:
    """`series` with the model's columns, in the model's order."""
    if named and series.named and series.columns != tuple(columns):
        if missing := [name for name in columns if name not in series.columns]:
            raise InputError(f"{series.source} lacks the columns {missing}")
        series = dataclasses.replace(
            series, values=series.values[:, [series.columns.index(c) for c in columns]]
        )
    if series.values.shape[1] != len(columns):
        raise InputError(f"{series.source} has {len(series.columns)} channels, and the model {len(columns)}")
    return dataclasses.replace(series, columns=tuple(columns), named=named)
