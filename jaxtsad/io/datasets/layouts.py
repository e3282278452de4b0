"""How each publisher lays a series out in files.

A layout is a pair of functions. `find(search)` gives each series' name and one of its files, where
`search(pattern)` lists the matching files; `read(name, file)` reads the series from there.
"""

import dataclasses
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.case import Case, Cause, mark
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.io import ReadOptions, read_labels, read_series
from jaxtsad.io.datasets.pickles import read_array

Search = Callable[[str], list[Path]]

_SKAB_TRAINING_ROWS = 400


class Layout(NamedTuple):
    find: Callable[[Search], dict[str, Path]]
    read: Callable[[str, Path], Case]


def _only(name: str, paths: list[Path]) -> dict[str, Path]:
    """A set's one series. Of several versions, the last by name is taken."""
    return {name: max(paths)} if paths else {}


def _labelled(series: Series, labels: Any) -> Series:
    return dataclasses.replace(series, labels=read_labels(labels, len(series)))


def _array_series(path: Path, dates: Path | None = None) -> Series:
    table: Any = read_array(path)
    if dates is not None and dates.is_file():
        table = pd.DataFrame(table).assign(time=read_array(dates).ravel().astype(str))
    return dataclasses.replace(read_series(table), source=str(path))


def _causes(*candidates: Path, last_included: bool) -> tuple[Cause, ...]:
    """Lines of `first-last:channel,channel`, with channels from 1, in the first file that exists."""
    text = next((path.read_text() for path in candidates if path.is_file()), "")
    return tuple(
        Cause(int(first), int(last) + last_included, tuple(int(c) - 1 for c in re.findall(r"\d+", channels)))
        for first, last, channels in re.findall(r"(\d+)-(\d+):(.*\d)", text)
    )


def _read_smd(name: str, train: Path) -> Case:
    test, labels, causes = (
        train.parents[1] / folder / train.name for folder in ("test", "test_label", "interpretation_label")
    )
    return Case(
        name,
        read_series(train),
        _labelled(read_series(test), labels),
        causes=_causes(causes, last_included=False),
    )


SMD = Layout(lambda search: {path.stem: path for path in search("train/machine-*.txt")}, _read_smd)


def arrays(prefix: str = "") -> Layout:
    """`NAME_train`, `NAME_test` and `NAME_test_label` as `.pkl` or `.npy`, or the D3R authors' variant."""

    def find(search: Search) -> dict[str, Path]:
        endings = ("_train.pkl", "_train.npy", "_train_data.npy")
        return {path.name.removesuffix(end): path for end in endings for path in search(f"{prefix}*{end}")}

    return Layout(find, _read_arrays)


def _read_arrays(name: str, train: Path) -> Case:
    folder, ending = train.parent, train.name.removeprefix(f"{name}_train")
    test = _array_series(folder / f"{name}_test{ending}", folder / f"{name}_test_date.npy")
    causes = (folder / f"{name}_interpretation_label.txt", folder.parent / f"interpretation_label/{name}.txt")
    return Case(
        name,
        _array_series(train, folder / f"{name}_train_date.npy"),
        _labelled(test, read_array(folder / f"{name}_test_label{train.suffix}")),
        causes=_causes(*causes, last_included=True),
    )


def _read_asd(name: str, train: Path) -> Case:
    """ASD has a row every five minutes and no dates, so it gets nominal ones for the time of day."""
    case = _read_arrays(name, train)
    cut = len(case.train)
    times = np.datetime64("2022-01-01", "ns") + np.arange(cut + len(case.test)) * np.timedelta64(5, "m")
    return dataclasses.replace(
        case,
        train=dataclasses.replace(case.train, times=times[:cut]),
        test=dataclasses.replace(case.test, times=times[cut:]),
    )


ASD = Layout(arrays("omi-").find, _read_asd)


def nasa(spacecraft: str, joined: bool) -> Layout:
    """One series for each telemetry channel, or all end to end in name order, as the papers have them."""

    def spans(table: Path) -> dict[str, list[list[int]]]:
        listed = pd.read_csv(table)
        listed = listed[listed["spacecraft"] == spacecraft]
        if joined:  # The papers leave out P-2, which is listed twice with different ranges.
            listed = listed.drop_duplicates("chan_id", keep=False)
        return {
            str(channel): [span for text in rows["anomaly_sequences"] for span in json.loads(text)]
            for channel, rows in listed.groupby("chan_id")
            if (table.parent / f"train/{channel}.npy").is_file()
        }

    def find(search: Search) -> dict[str, Path]:
        channels = {channel: table for table in search("labeled_anomalies.csv") for channel in spans(table)}
        return _only(spacecraft, list(channels.values())) if joined else channels

    def read(name: str, table: Path) -> Case:
        chosen = {channel: ranges for channel, ranges in spans(table).items() if joined or channel == name}
        trains, tests = (
            [read_array(table.parent / f"{split}/{channel}.npy") for channel in chosen]
            for split in ("train", "test")
        )
        labels = [
            mark([(first, last + 1) for first, last in ranges], len(test))
            for ranges, test in zip(chosen.values(), tests, strict=True)
        ]
        test = _labelled(read_series(np.concatenate(tests)), np.concatenate(labels))
        return Case(name, read_series(np.concatenate(trains)), test)

    return Layout(find, read)


def _read_neurips_ts(name: str, path: Path) -> Case:
    test, validation = (
        _labelled(read_series(path.with_name(values)), read_array(path.with_name(labels)).any(-1))
        for values, labels in (("test.npy", "labels.npy"), ("validation.npy", "labels_validation.npy"))
    )
    return Case(name, read_series(path.with_name("train.npy")), test, validation)


NEURIPS_TS = Layout(
    lambda search: {path.parent.name: path for path in search("*/labels_validation.npy")}, _read_neurips_ts
)


def _read_psm(name: str, labels: Path) -> Case:
    options = ReadOptions(time_column="timestamp_(min)")
    train, test = (read_series(labels.with_name(file), options) for file in ("train.csv", "test.csv"))
    return Case(name, train, _labelled(test, labels))


PSM = Layout(lambda search: _only("PSM", search("test_label.csv")), _read_psm)


def itrust(plant: str, normal: str, dayfirst: bool) -> Layout:
    """A file of normal operation, with `normal` in its name, and a labelled one with "attack" in its name."""

    def named(paths: Iterable[Path], word: str) -> list[Path]:
        return [path for path in paths if re.fullmatch(rf"(?i){plant}.*{word}.*\.(csv|xlsx)", path.name)]

    def read(name: str, train: Path) -> Case:
        attacks = named(train.parent.iterdir(), "attack(?!labels)")
        if not attacks:
            raise InputError(f"{train.parent} lacks {plant}'s attack file")
        options = ReadOptions(dayfirst=dayfirst)
        return Case(name, read_series(train, options), read_series(max(attacks), options))

    return Layout(lambda search: _only(plant, named(search("*"), normal)), read)


def _split(name: str, series: Series, training_rows: int) -> Case:
    return Case(name, series[:training_rows], series[training_rows:])


def _find_skab(search: Search) -> dict[str, Path]:
    paths = [path for folder in ("valve1", "valve2", "other") for path in search(f"{folder}/*.csv")]
    return {f"{path.parent.name}-{path.stem}": path for path in paths}


def _read_skab(name: str, path: Path) -> Case:
    series = read_series(path, ReadOptions(label_column="anomaly", drop=("changepoint",)))
    return _split(name, series, _SKAB_TRAINING_ROWS)


SKAB = Layout(_find_skab, _read_skab)


def _nab_labels(path: Path) -> list[Any] | None:
    """A file's anomaly windows, or its anomalies' instants, from its folder's or NAB's label file."""
    tables = (path.parent / "labels.json", path.parent.parent.parent / "labels/combined_windows.json")
    listed: dict = next((json.loads(table.read_text()) for table in tables if table.is_file()), {})
    return next((entries for key, entries in listed.items() if Path(key).name == path.name), None)


def _find_nab(search: Search) -> dict[str, Path]:
    return {path.stem: path for path in search("*.csv") if _nab_labels(path) is not None}


def _read_nab(name: str, path: Path) -> Case:
    """NAB's rules: windows share a tenth of the rows, and the first 15%, up to 750 rows, are for learning."""
    series, entries, spans = read_series(path), _nab_labels(path) or [], []
    if series.times is None:
        raise InputError(f"{path} has no timestamps to match its labels with")
    for entry in entries:
        rows = [int(np.argmax(series.times >= np.datetime64(time))) for time in np.ravel(entry)]
        half = 0 if len(rows) == 2 else int(0.1 * len(series) / len(entries)) // 2
        spans.append((max(rows[0] - half, 0), rows[-1] + half + 1))
    return _split(name, _labelled(series, mark(spans, len(series))), min(int(0.15 * len(series)), 750))


NAB = Layout(_find_nab, _read_nab)


def _read_tsb_ad(name: str, path: Path) -> Case:
    series = read_series(path, ReadOptions(time_column="none", label_column="Label"))
    return _split(name, series, int(re.findall(r"_tr_(\d+)", name)[-1]))


TSB_AD = Layout(lambda search: {path.stem: path for path in search("*_tr_[0-9]*.csv")}, _read_tsb_ad)
