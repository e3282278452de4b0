"""Public data sets by name, in their publishers' layouts."""

import dataclasses
import os
import pathlib
import re
from collections.abc import Iterator, Sequence

from jaxtsad.data.case import Case, Cause
from jaxtsad.errors import InputError, unknown
from jaxtsad.io import match_columns
from jaxtsad.io.datasets.archives import fetch
from jaxtsad.io.datasets.catalogue import DATASETS, Dataset

__all__ = ["DATASETS", "Case", "Cause", "Dataset", "cache_dir", "download", "load_dataset", "series_names"]

Folder = str | os.PathLike[str] | None


def cache_dir() -> pathlib.Path:
    """The data folder when none is given: `JAXTSAD_DATA`, or one in the user's cache."""
    from jaxtsad.runtime.compilation import cache_home

    return pathlib.Path(os.environ.get("JAXTSAD_DATA") or cache_home() / "data")


def series_names(name: str, data_dir: Folder = None) -> list[str]:
    """The series of a data set that are in `data_dir`; none if it is absent."""
    return list(_find(name, data_dir))


def load_dataset(
    name: str, data_dir: Folder = None, series: str | Sequence[str] | None = None
) -> Iterator[Case]:
    """Reads a data set's series, or the named ones, one at a time.

    Args:
        data_dir: the folder that holds the set's folder, or the set's own files.

    Returns:
        A `Case` for each series, with `train`, `test` and the test rows' `labels`. Where the publisher gives
        them, it also has a labelled `validation` split, and `causes`: each event's `start`, `stop`
        (exclusive) and `channels` (from 0).

    Examples:
        >>> from jaxtsad.io.datasets import load_dataset
        >>> next(load_dataset("asd", series="omi-1")).train.values.shape
        (8640, 19)
    """
    found, dataset = _find(name, data_dir), DATASETS[name]
    if not found:
        command = f"download it with `jaxtsad datasets {name}`, or " if dataset.downloadable else ""
        raise InputError(
            f"{name} is not in {_folder(dataset, data_dir)}: {command}put it there from {dataset.source}"
        )
    chosen = [series] if isinstance(series, str) else list(series or found)
    for each in chosen:
        if each not in found:
            raise unknown(f"series of {name}", each, found)
    return (_read(dataset, each, found[each]) for each in chosen)


def download(name: str, data_dir: Folder = None) -> pathlib.Path:
    """Downloads an open data set, unless it is there already, and returns its folder."""
    dataset = _dataset(name)
    folder = _folder(dataset, data_dir)
    if folder.is_dir() and _find(name, data_dir):
        return folder
    if not dataset.downloadable:
        raise InputError(f"{name} must be fetched by hand: put it in {folder} from {dataset.source}")
    fetch(dataset.archives, folder)
    return folder


def _dataset(name: str) -> Dataset:
    if name not in DATASETS:
        raise unknown("data set", name, DATASETS)
    return DATASETS[name]


def _folder(dataset: Dataset, data_dir: Folder) -> pathlib.Path:
    """The set's folder in `data_dir`, in whatever letter case it has there."""
    base = pathlib.Path(data_dir or cache_dir()).expanduser().absolute()
    existing = (path for path in base.glob("*") if path.name.lower() == dataset.folder and path.is_dir())
    return next(existing, base / dataset.folder)


def _find(name: str, data_dir: Folder) -> dict[str, pathlib.Path]:
    dataset = _dataset(name)
    folder = _folder(dataset, data_dir)
    glob = folder.rglob if folder.is_dir() else folder.parent.glob
    try:
        found = dataset.layout.find(lambda pattern: sorted(p for p in glob(pattern) if p.name[0] != "."))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"the label file of {name} in {folder} cannot be read: {error}") from error
    return {key: found[key] for key in sorted(found, key=_with_padded_numbers)}


def _with_padded_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)


def _read(dataset: Dataset, name: str, path: pathlib.Path) -> Case:
    try:
        case = dataset.layout.read(name, path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"the files of {name} in {path.parent} do not fit together: {error}") from error
    if case.test.labels is None or not len(case.test):
        raise InputError(f"{case.test.source} has no labelled rows to score")
    return dataclasses.replace(case, test=match_columns(case.test, case.train.columns, case.train.named))
