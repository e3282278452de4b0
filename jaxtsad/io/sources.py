"""From any source to a `Series` or to labels."""

import contextlib
import dataclasses
import os
import pathlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger
from jaxtsad.io.entities import Entities
from jaxtsad.io.formats.arrays import read_array
from jaxtsad.io.formats.files import Opener
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.infer.column_roles import assign_roles
from jaxtsad.io.infer.labels import read_label_column
from jaxtsad.io.infer.states import with_states
from jaxtsad.io.infer.totals import without_totals
from jaxtsad.io.interpreting import table_entities, table_series
from jaxtsad.io.long.layout import find_long, split_names
from jaxtsad.io.matching import Wanted, match_columns
from jaxtsad.io.names import counted, find, listing, numbered
from jaxtsad.io.options import NO_COLUMN, ReadOptions
from jaxtsad.io.table import Table

_GUESS = ReadOptions()


def read_series(source: Any, options: ReadOptions | None = None) -> Series:
    """Reads a table, as the commands do. `fit` and `score` take the result in place of a path.

    An array of floats is not copied, and an `.npy` file of them is memory-mapped.

    Args:
        source: a path, an open file, a DataFrame or a (rows, channels) array. A 1-D array is one channel.
        options: what the reader should not guess.

    Returns:
        A series with (rows, channels) `values`, their `columns`, and (rows,) `times` and `labels` or None.

    Raises:
        InputError: naming the file, the row or column, and the remedy.

    Examples:
        >>> jaxtsad.read_series("train.csv").columns
        ('flow', 'pressure', 'heat')
    """
    return _read(source, options or _GUESS, None)


def read_for_model(encoder: Encoder, data: Any) -> Series:
    """`data` with a model's columns, in its order, and with its numbers for states."""
    return with_states(read_matching(data, encoder.columns, encoder.named), encoder.states)


def read_matching(
    source: Any, columns: Sequence[str], named: bool, options: ReadOptions | None = None
) -> Series:
    """Reads the channels of a model, in its order. Other columns may hold anything."""
    return match_columns(_read(source, options or _GUESS, Wanted(tuple(columns), named)), columns, named)


def read_entities(
    source: Any, options: ReadOptions, columns: Sequence[str] | None = None, named: bool = True
) -> Entities:
    """Reads a `Series` for each name in the column `options.by`; with a model's `columns`, if given."""
    wanted = None if columns is None else Wanted(tuple(columns), named)
    if isinstance(source, Entities):
        entities = source
    elif options.by is None or isinstance(source, Series):
        raise InputError("to read entities, give a file or a frame, and name their column with `by`")
    else:
        with contextlib.ExitStack() as cleanup:
            name, data = _open(source, options, cleanup)
            entities = table_entities(_as_table(data, name), options, wanted)
    if wanted is None:
        return entities
    matched = {name: match_columns(series, *wanted) for name, series in entities.items()}
    return dataclasses.replace(entities, series=matched)


def read_labels(source: Any, rows: int | None = None, options: ReadOptions | None = None) -> np.ndarray:
    """(rows,) whether each row is anomalous: from a label column, or from a table or array of labels alone.

    With a label for each channel, a row is anomalous if any channel is.
    """
    if isinstance(source, Series):
        name, labels = source.source, source.labels
        if labels is None:
            raise InputError(f"{name} has no label column: name it with --label-column")
    else:
        with contextlib.ExitStack() as cleanup:
            name, data = _open(source, options or _GUESS, cleanup)
            labels = _labels(_as_table(data, name), options or _GUESS)
    if rows is not None and len(labels) != rows:
        raise InputError(
            f"{name} has {counted(len(labels), 'label')} for {counted(rows, 'row')}: give one for each row"
        )
    return labels


@contextlib.contextmanager
def open_table(source: Any) -> Iterator[Table]:
    """The cells of a file or frame that is no series."""
    with contextlib.ExitStack() as cleanup:
        name, data = _open(source, _GUESS, cleanup)
        yield _as_table(data, name)


def _read(source: Any, options: ReadOptions, wanted: Wanted | None) -> Series:
    if isinstance(source, Series):
        return source
    if options.by is not None or isinstance(source, Entities):
        raise InputError("one series is needed here, and --by gives several: in Python, use read_entities")
    with contextlib.ExitStack() as cleanup:
        name, data = _open(source, options, cleanup)
        picks = options.columns is not None or options.drop or options.time_column or options.label_column
        long = options.tag_column or options.value_column or options.interval
        if isinstance(data, np.ndarray) and not (picks or long or options.missing):
            return Series(data, numbered(data.shape[1]), source=name)
        return table_series(_as_table(data, name), options, wanted)


def _open(source: Any, options: ReadOptions, cleanup: contextlib.ExitStack) -> tuple[str, np.ndarray | Table]:
    name = "the data"
    if isinstance(source, Table):
        return source.source, source
    if isinstance(source, np.ndarray):
        return name, read_array(source, name)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        return name, Opener(name, options, cleanup).read_path(pathlib.Path(os.path.expanduser(name)))
    if isinstance(source, pd.Series):
        source = source.to_frame()
    elif isinstance(source, Mapping) or (
        isinstance(source, list) and source and isinstance(source[0], Mapping)
    ):
        try:
            source = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
        except (ValueError, TypeError) as error:
            raise InputError(f"{name} is not a table: give columns of one length") from error
    elif not isinstance(source, pd.DataFrame):
        if hasattr(source, "read"):
            name = str(getattr(source, "name", name))
            return name, Opener(name, options, cleanup).read_stream(source)
        if not hasattr(source, "to_pandas"):
            return name, read_array(source, name)
        return _open(source.to_pandas(), options, cleanup)
    return name, frame_table(source, name)


def _as_table(data: np.ndarray | Table, name: str) -> Table:
    return (
        without_totals(data) if isinstance(data, Table) else frame_table(pd.DataFrame(data, copy=False), name)
    )


def _labels(table: Table, options: ReadOptions) -> np.ndarray:
    whole = table
    if options.by is not None:
        by = find(split_names(table, [options.by]), table.names)
        table = table.only([at for at in range(len(table.names)) if at not in by])
    if find_long(table, options, None, None):
        read = table_series if options.by is None or len(table.names) == len(whole.names) else table_entities
        if (labels := read(whole, options, None).labels) is not None:
            return labels
    if len(table.columns) == 1 and options.label_column in (None, NO_COLUMN):
        positions = [0]
    else:
        roles = assign_roles(table, dataclasses.replace(options, columns=None))
        positions = roles.channels if roles.label is None else [roles.label]
    table.guesses.clear()
    try:
        columns = [read_label_column(table, at) for at in positions]
    except InputError:
        if len(positions) == 1:
            raise
        columns = []
    if not columns or (len(columns) > 1 and table.named):
        raise InputError(
            f"{table.source} has no label column among {listing(table.names)}: name it with --label-column"
        )
    if len(table.columns) > len(positions) or table.guesses:
        used = f"labels in {listing([table.names[at] for at in positions])}"
        logger.info("%s: %s", table.source, "; ".join([used, *dict.fromkeys(table.guesses)]))
    return np.any(columns, axis=0)
