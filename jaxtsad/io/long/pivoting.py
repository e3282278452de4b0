"""A long table to one with a column for each tag."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.infer.key_columns import Keys
from jaxtsad.io.infer.labels import read_label_column
from jaxtsad.io.infer.numbers import distinct_codes, is_numeric
from jaxtsad.io.infer.text_columns import holds_words
from jaxtsad.io.infer.time_axis import TimeAxis
from jaxtsad.io.long.grid import Grid, Samples, arrange
from jaxtsad.io.long.layout import Long, check_other_columns
from jaxtsad.io.long.quality import bad_samples
from jaxtsad.io.names import counted, listing, quoted
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.table import Table

_MOST_CLASHES = 0.1  # Of the lines. A repeated hour or an overlap of two exports stays below it.


class Pivoted(NamedTuple):
    """A table of tags, and of labels if there were any; its times; and each row's entity."""

    table: Table
    axis: TimeAxis
    entities: Keys | None


def pivot(table: Table, long: Long, entities: Keys | None, options: ReadOptions) -> Pivoted:
    """Each entity's rows are arranged apart, and all come in the order of their first lines."""
    check_other_columns(table, long, entities, clashing=False)
    ticks, cells, ranks = np.unique(np.asarray(long.axis.ticks), return_index=True, return_inverse=True)
    samples = Samples(ticks, ranks.astype(np.int32)[long.moments], long.tags.codes, _lasting(table, long))
    step = options.step(dated=long.axis.times is not None)
    parts = [None] if entities is None else entities.rows()
    grids, rows = [], 0
    for part in parts:
        grids.append(_arrange_lines(table.source, samples, part, step, long.axis.times is not None))
        rows += len(grids[-1].ticks)
        limits.check_cells(table.source, rows, len(long.tags.names), len(table))
    _check_clashes(table, long, entities, np.concatenate([grid.clashes for grid in grids], axis=1))
    lines, times = grids[0].samples, grids[0].ticks
    if entities is not None:
        lines = np.concatenate([grid.samples for grid in grids], axis=1)
        starts = [np.maximum.accumulate(_first_lines(grid.samples)) for grid in grids]
        order = np.argsort(np.concatenate(starts), kind="stable")
        lines, times = lines[:, order], np.concatenate([grid.ticks for grid in grids])[order]
        codes, names = pd.factorize(np.repeat(np.arange(len(grids)), list(map(len, starts)))[order])
        entities = Keys(entities.column, codes, [entities.names[at] for at in names])
    _note(table, long, grids)
    nearest = cells[np.minimum(np.searchsorted(ticks, times), len(ticks) - 1)]
    axis = _axis(long.axis, times, nearest, gridded=any(grid.step is not None for grid in grids))
    return Pivoted(_tag_table(table, long, lines), axis, entities)


def _axis(read: TimeAxis, ticks: np.ndarray, nearest: np.ndarray, gridded: bool) -> TimeAxis:
    """The rows' times, from those that were `read`. A row of a grid takes the zone of the `nearest`."""
    assert read.column is not None
    dates = None if read.times is None else np.ascontiguousarray(ticks).view("datetime64[ns]")
    offsets = None if read.offsets is None else read.offsets[nearest]
    if not gridded:
        return TimeAxis(read.column.iloc[nearest].reset_index(drop=True), dates, ticks, offsets=offsets)
    column = pd.Series(ticks if dates is None else dates, name=read.column.name)
    return TimeAxis(
        column if offsets is None else column.dt.tz_localize("UTC"), dates, ticks, offsets=offsets
    )


def _lasting(table: Table, long: Long) -> np.ndarray:
    """(tags,) whether each holds states."""
    if is_numeric(table.columns[long.value]):
        return np.zeros(len(long.tags.names), bool)
    values = table.only([long.value])
    return np.array([holds_words(values.take(rows[:50]), 0) for rows in long.tags.rows()])


def _arrange_lines(
    source: str, samples: Samples, lines: np.ndarray | None, step: float | None, dated: bool
) -> Grid:
    """The grid of some `lines` or of all, in the direction in which their time runs."""
    if lines is not None:
        present, moments = np.unique(samples.moments[lines], return_inverse=True)
        samples = Samples(samples.ticks[present], moments, samples.tags[lines], samples.lasting)
    grid = arrange(source, samples, step, dated)
    if lines is not None:
        grid = grid._replace(
            samples=np.where(grid.samples < 0, -1, lines[grid.samples]), clashes=lines[grid.clashes]
        )
    later, earlier = samples.moments[1:], samples.moments[:-1]
    if np.count_nonzero(later < earlier) > np.count_nonzero(later > earlier) + 0.2 * len(grid.ticks):
        return grid._replace(ticks=grid.ticks[::-1], samples=grid.samples[:, ::-1])
    return grid


def _first_lines(lines: np.ndarray) -> np.ndarray:
    """(rows,) the first line of the tag that comes first, or 0 where it has none."""
    earliest = np.where(lines < 0, np.iinfo(lines.dtype).max, lines).min(1).argmin()
    return np.maximum(lines[earliest], lines[earliest][lines[earliest] >= 0].min())


def _check_clashes(table: Table, long: Long, entities: Keys | None, clashes: np.ndarray) -> None:
    """Lines of one tag and moment may repeat a value. If a few differ, the last counts."""
    values = distinct_codes(table.columns[long.value].iloc[clashes.ravel()]).reshape(2, -1)
    earlier, later = clashes[:, values[0] != values[1]]
    if not len(earlier):
        return
    first = int(np.argmin(earlier))
    tag = quoted(long.tags.names[long.tags.codes[earlier[first]]])
    problem = (
        f"{table.source}, {table.locate(later[first])}: {tag} has another value for the time of "
        f"{table.locate(earlier[first])}"
    )
    if len(earlier) > max(1, _MOST_CLASHES * len(table)):
        check_other_columns(table, long, entities, clashing=True)
        raise InputError(
            f"{problem}, as {len(earlier):,} lines have: export the times in full, or name the column that "
            "tells the lines apart with --by or --tag-column"
        )
    logger.warning("%s; the last one counts, here and in %s in all", problem, counted(len(earlier), "case"))


def _note(table: Table, long: Long, grids: list[Grid]) -> None:
    tags = f"{counted(len(long.tags.names), 'tag')} in {quoted(long.tags.column)}"
    table.guesses.insert(0, f"a long table of {counted(len(table), 'line')}, pivoted by {tags}")
    if steps := sorted({grid.step for grid in grids if grid.step is not None}):
        unit = (1, "") if long.axis.times is None else (10**9, " s")
        sizes = " to ".join(dict.fromkeys(f"{step / unit[0]:g}{unit[1]}" for step in (steps[0], steps[-1])))
        table.guesses.append(f"put on a time grid of {sizes}, with each tag's last sample in a step")
    if held := sum(grid.held for grid in grids):
        table.guesses.append(f"held the previous sample in {counted(held, 'cell')}")
    if others := [table.names[at] for at in long.others if table.columns[at].notna().any()]:
        table.guesses.append(f"ignored {listing(others)}")


def _tag_table(table: Table, long: Long, lines: np.ndarray) -> Table:
    """A column for each tag, from the (tags, rows) lines that fill the cells."""
    values, names = table.columns[long.value], list(long.tags.names)
    if long.quality is not None and (bad := bad_samples(table, long.quality)).any():
        values = values.mask(bad)
    if is_numeric(values):
        cells = np.append(values.to_numpy(np.float64, na_value=np.nan), np.nan)[lines]
        frame = pd.DataFrame(cells.T, copy=False)
        columns = [column for _, column in frame.items()]
    else:
        frame, columns = None, [pd.Series(values.array.take(own, allow_fill=True)) for own in lines]
    if long.label is not None:
        names.append(table.names[long.label])
        columns.append(pd.Series(np.append(read_label_column(table, long.label), False)[lines].any(0)))
    return dataclasses.replace(
        table,
        names=names,
        columns=columns,
        named=True,
        frame=frame,
        reread=None,
        locate_cell=lambda row, at: table.locate(max(0, lines[min(at, len(lines) - 1), row])),
    )
