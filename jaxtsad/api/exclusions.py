"""Marking the rows that a model must not learn from: known incidents, and quiet periods."""

import contextlib
import dataclasses
import os
import pathlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.data.periods import Period, parse_period
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger
from jaxtsad.io import Entities
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.formats.json_lines import parse_json
from jaxtsad.io.infer.key_columns import key_name
from jaxtsad.io.infer.time_axis import read_time_axis
from jaxtsad.io.names import counted, find, listing
from jaxtsad.io.sources import open_table
from jaxtsad.io.table import Table


class Incident(NamedTuple):
    """A period to leave out.

    Attributes:
        periods: the same stretch in one or more units. The first that the rows can be measured in is used.
        entity: whose rows it is about; None for everyone's.
    """

    periods: list[Period]
    entity: str | None = None


def read_incidents(exclude: Any, by: str | None = None, dayfirst: bool | None = None) -> list[Incident]:
    """The incidents in `(start, end)` pairs, or in a frame or file with such columns, as one of events is."""
    if exclude is None:
        return []
    if isinstance(exclude, str | os.PathLike | pd.DataFrame):
        return _read_list(exclude, by, dayfirst)
    pairs = list(exclude) if np.iterable(exclude) else [exclude]
    if len(pairs) == 2 and not any(map(np.ndim, pairs)):
        pairs = [pairs]
    for pair in pairs:
        if np.ndim(pair) != 1 or len(pair) != 2:
            raise InputError(f"exclude takes pairs of a start and an end, such as [(100, 150)], not {pair!r}")
    return [Incident([parse_period(*pair)]) for pair in pairs]


def _read_list(source: Any, by: str | None, dayfirst: bool | None) -> list[Incident]:
    name = "the periods to exclude" if isinstance(source, pd.DataFrame) else os.fspath(source)
    if name.lower().endswith(".json"):
        with contextlib.suppress(OSError, ValueError):  # It may hold JSON lines. If not, the reader says why.
            source = pd.DataFrame(parse_json(pathlib.Path(name).expanduser().read_text("utf-8-sig")))
    try:
        with open_table(source) as table:
            return _listed(dataclasses.replace(table, source=name), by, dayfirst) if len(table) else []
    except InputError as error:
        if str(error) in (f"{name} is empty", f"{name} has a header and no rows"):  # There were no events.
            return []
        raise


def _listed(table: Table, by: str | None, dayfirst: bool | None) -> list[Incident]:
    times, rows = (find(names, table.names) for names in (["start_time", "end_time"], ["start", "end"]))
    if None in times and None in rows:
        raise InputError(
            f"{table.source} has the columns {listing(table.names)}: to list periods, it needs start and end"
        )
    ends = [] if None in times else [_times(table, times, dayfirst)]
    if None not in rows:
        cells = [table.columns[at] for at in rows if at is not None]
        # Fractions are no row numbers, but a spreadsheet's days or a counter's values.
        numbered = all(column.dtype.kind in "iuf" and not (column % 1).any() for column in cells)
        ends.append(list(zip(*cells, strict=True)) if numbered else _times(table, rows, dayfirst))
    at = next((at for at in find([by, "entity"], table.names) if at is not None), None) if by else None
    names = [None] * len(table) if at is None else table.written(at).tolist()
    incidents = []
    for row, name in enumerate(names):
        pairs = [pairs[row] for pairs in ends]
        try:
            if len(pairs) == 2:  # An event in rows that run backwards starts at its later time.
                pairs[0] = sorted(pairs[0])
            periods = [parse_period(*pair) for pair in pairs if not isinstance(pair[0], _Count)]
        except InputError as error:
            raise InputError(f"{table.source}, {table.locate(row)}: {error}") from None
        if isinstance(pairs[0][0], _Count):
            periods.insert(0, Period(min(pairs[0]), max(pairs[0]), "count"))
        incidents.append(Incident(periods, None if pd.isna(name) or name == "" else key_name(name)))
    return incidents


class _Count(float):
    """A value of a time column that holds no dates."""


def _times(table: Table, columns: Sequence[Any], dayfirst: bool | None) -> list[Any]:
    """Each row's two ends. They are read as one column, so that both have the same order of day and month."""
    cells = pd.concat([table.columns[at] for at in columns], ignore_index=True)
    if cells.hasnans:
        raise InputError(
            f"{table.source}, {table.locate(int(cells.isna().argmax()) % len(table))}: an end is empty"
        )
    both = dataclasses.replace(
        table, names=["time"], columns=[cells], frame=None, locate=lambda row: table.locate(row % len(table))
    )
    axis = read_time_axis(both, [0], dayfirst)
    ends: list[Any] = cells.tolist()
    if axis.times is not None:
        stamps = pd.DatetimeIndex(axis.times, tz=None if axis.offsets is None else "UTC")
        days = cells.dtype.kind == "O" and not cells.astype(str).str.contains(":").any()
        ends = list(stamps.date if days else stamps)
    elif axis.ticks is not None:
        ends = list(map(_Count, axis.ticks))
    return list(zip(ends[: len(table)], ends[len(table) :], strict=True))


def dated(incidents: Sequence[Incident]) -> list[Incident]:
    """The incidents that have times, and so mean something in other rows too."""
    return [incident for incident in incidents if incident.periods[0].is_dated]


def mark_excluded(segments: Sequence[Any], incidents: Sequence[Incident], strict: bool = True) -> list[Any]:
    """Each `Series` or `Entities`, in input order, with the incidents' rows marked as `excluded`.

    Row numbers run on from one segment to the next, and count each entity's own rows.

    Args:
        strict: whether to warn of an incident that holds no row, and to refuse rows that lack its times.
    """
    if not incidents:
        return list(segments)
    counts: dict[str | None, int] = {}
    met = np.zeros(len(incidents), bool)

    def marked(series: Series, entity: str | None) -> Series:
        first = counts.get(entity, 0)
        counts[entity] = first + len(series)
        excluded = np.zeros(len(series), bool) if series.excluded is None else series.excluded.copy()
        for number, incident in enumerate(incidents):
            if incident.entity in (None, entity) and (strict or series.times is not None):
                inside = _rows_in(incident.periods, series, first)
                excluded |= inside
                met[number] |= inside.any()
        return dataclasses.replace(series, excluded=excluded)

    marked_segments = [
        dataclasses.replace(table, series={name: marked(own, name) for name, own in table.items()})
        if isinstance(table, Entities)
        else marked(table, None)
        for table in segments
    ]
    if strict and not met.all():
        missed = counted(int(np.count_nonzero(~met)), "period")
        logger.warning("%s: no row lies in %s of the %d to exclude", segments[0].source, missed, len(met))
    return marked_segments


def _rows_in(periods: Sequence[Period], series: Series, first: int) -> np.ndarray:
    column = series.time_column
    for period in periods:
        if period.unit == "row":
            return period.holds(first + np.arange(len(series)))
        if period.is_dated and series.times is not None:
            return period.holds_times(series.times, series.utc_offsets)
        if period.unit == "count" and series.times is None and column is not None:
            table = frame_table(column.to_frame("time"), series.source)
            if (ticks := read_time_axis(table, [0], None).ticks) is not None:
                return period.holds(ticks)
    raise InputError(
        f"{series.source} has no times like those of a period to leave out: give it such a time column, or "
        "exclude row numbers"
    )
