"""Training input, which may come in several segments."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.io.entities import Entities
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.sources import read_entities, read_matching, read_series


def as_segments(source: Any) -> list[Any]:
    """A list of tables as it is, and one table, which may be a list of rows, in a list."""
    several = isinstance(source, list | tuple) and any(
        isinstance(item, str | os.PathLike | Series | Entities) or hasattr(item, "iloc") or np.ndim(item) > 1
        for item in source[:1]
    )
    return list(source) if several else [source]


def read_training(source: Any, options: ReadOptions | None = None) -> list[Any]:
    """As `read_segments`, with each `Series` oldest first."""
    return [
        own if isinstance(own, Entities) else own.oldest_first() for own in read_segments(source, options)
    ]


def read_segments(source: Any, options: ReadOptions | None = None) -> list[Any]:
    """Each segment, with the first one's columns: a `Series`, or `Entities` if there is a `by`."""
    options, (first, *rest) = options or ReadOptions(), as_segments(source)
    if options.by is None and not isinstance(first, Entities):
        first = read_series(first, options)
        rest = [read_matching(item, first.columns, first.named, options) for item in rest]
        return [_with_rows(segment) for segment in (first, *rest)]
    first = _with_rows(read_entities(first, options))
    one, options = next(iter(first.values())), dataclasses.replace(options, by=options.by or first.column)
    return [first, *(_with_rows(read_entities(item, options, one.columns, one.named)) for item in rest)]


def by_entity(tables: Sequence[Entities]) -> dict[str, list[Series]]:
    """Each entity's segments."""
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: [table[name] for table in tables if name in table] for name in names}


def _with_rows(segment: Any) -> Any:
    if not len(segment):
        raise InputError(f"{segment.source} has no rows to train on")
    return segment
