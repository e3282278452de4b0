"""Long tables, which have a line for each time and tag: telling them from others, and their columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.infer.column_roles import best_time, column_kind, is_label, is_saved_index, named_columns
from jaxtsad.io.infer.key_columns import (
    Keys,
    first_change,
    first_rows,
    joint_codes,
    key_name,
    name_codes,
    read_keys,
)
from jaxtsad.io.infer.mixed_series import Moments
from jaxtsad.io.infer.numbers import distinct_codes, is_numeric
from jaxtsad.io.infer.status_words import is_switch
from jaxtsad.io.infer.text_columns import holds_words
from jaxtsad.io.infer.time_axis import TimeAxis, read_time_axis
from jaxtsad.io.infer.units import is_unit
from jaxtsad.io.matching import Wanted
from jaxtsad.io.names import as_option, counted, find, hint, is_numbering, key_hint, listing, quoted
from jaxtsad.io.options import NO_COLUMN, ReadOptions
from jaxtsad.io.table import Table

_SAMPLE_ROWS = 2000


class Long(NamedTuple):
    """The parts of a long table.

    Attributes:
        tags: the channel of each line.
        axis: the distinct cells of the time column.
        moments: (lines,) positions in `axis`.
        value, quality, label: positions in the table.
        others: the columns that have no part, but for those that were dropped.
    """

    tags: Keys
    axis: TimeAxis
    moments: np.ndarray
    value: int
    quality: int | None
    label: int | None
    others: list[int]


def find_long(
    table: Table, options: ReadOptions, wanted: Wanted | None, entities: Keys | None
) -> Long | None:
    """The parts of `table`, if it is long."""
    given = options.tag_column is not None or options.value_column is not None
    asked = options.columns or (wanted.columns if wanted and wanted.named else ())
    if options.tag_column == NO_COLUMN or not len(table):
        return None
    if (
        not given
        and not table.tag_columns
        and asked
        and None not in find(split_names(table, asked), table.names)
    ):
        return None
    dropped = find(split_names(table, options.drop), table.names)
    free = [at for at in range(len(table.names)) if at not in dropped]
    if not given and not any(
        key_hint(table.names[at]) in ("tag", "name") or _is_text(table, at) for at in free
    ):
        return None
    head = table.take(np.arange(min(len(table), _SAMPLE_ROWS)))
    time = _time_columns(head, free, options)
    free = [at for at in free if at not in time and not (hint(table.names[at]) and _is_spare(head, at))]
    label = _label_column(head, free, options)
    free = [at for at in free if at != label]
    tags = _tag_columns(table, head, free, options, entities)
    free = [at for at in free if at not in tags]
    quality = next((at for at in free if key_hint(table.names[at]) == "quality"), None)
    numbers = [at for at in free if at != quality and _holds_readings(table, head, at)]
    value = _value_column(table, free, numbers, options)
    if not tags or value is None or not time:
        if given:
            part = "time" if not time else "value" if tags else "tag"
            among = f" among {listing([table.names[at] for at in free])}" if free else ""
            raise InputError(f"{table.source}: name the {part} column{among} with --{part}-column")
        return None
    named, numbered = key_hint(table.names[value]) == "value", is_numeric(table.columns[tags[0]])
    plain = named and len(numbers) < 2 and not numbered
    sure = given or bool(table.tag_columns) or (plain and key_hint(table.names[tags[0]]) == "tag")
    if not sure and numbered:  # Numbers may well be readings, so there must be no others.
        floats = (at for at in free if at != value and table.columns[at].dtype.kind == "f")
        if not named or value not in numbers or any(table.columns[at].notna().any() for at in floats):
            return None
    keys = read_keys(table, tags, "tags", limits.MAX_COLUMNS) if sure else None
    noted = len(table.guesses)
    axis, moments = _read_moments(table, time, options.dayfirst)
    if not sure and not _mixes_tags(table, tags[0], axis, moments, entities, named):
        del table.guesses[noted:]
        return None
    keys = keys or read_keys(table, tags, "tags", limits.MAX_COLUMNS)
    if axis.ticks is None or not np.isfinite(axis.ticks).all():
        row = 0 if axis.ticks is None else int(first_rows(moments)[np.argmin(np.isfinite(axis.ticks))])
        raise InputError(f"{table.place(row, time[0])}: not a time: write it as 2024-01-31 13:00:00")
    others = [at for at in free if at not in (value, quality)]
    return Long(keys, axis, moments, value, None if quality == value else quality, label, others)


def split_names(table: Table, names: Sequence[str]) -> list[str]:
    """`names`, with those that no column has taken as lists with commas."""
    return [
        part
        for name in names
        for part in ([name] if None not in find([name], table.names) else name.split(","))
    ]


def check_other_columns(table: Table, long: Long, entities: Keys | None, clashing: bool) -> None:
    """Refuses a column that divides a tag's lines, as machines and units do."""
    suspects = [
        at
        for at in long.others
        if key_hint(table.names[at]) in ("entity", "tag", "name", "unit")
        or (clashing and (_is_text(table, at) or table.columns[at].dtype.kind in "iu"))
    ]
    groups = long.tags.codes
    if suspects and entities is not None:
        groups = joint_codes([groups, entities.codes])
    for at in suspects:
        codes = name_codes(table.columns[at])
        rows = np.flatnonzero(codes >= 0)
        if not 1 <= codes.max() < 0.75 * len(rows):  # One name, or one for each line.
            continue
        if (change := first_change(codes[rows], pd.factorize(groups[rows])[0])) is None:
            continue
        row, first = rows[list(change)]
        both = [key_name(cell) for cell in table.columns[at].iloc[[first, row]].tolist()]
        name, tag = table.names[at], quoted(long.tags.names[long.tags.codes[row]])
        by = name if entities is None else f"{entities.column},{name}"
        remedy = (
            f"pass --by {as_option(by)} if these are machines, or "
            f"--tag-column {as_option(f'{name},{long.tags.column}')} for a channel of each"
        )
        if key_hint(name) == "unit" or all(map(is_unit, both)):
            remedy = "give each tag in one unit"
        raise InputError(
            f"{table.place(row, at)}: {tag} has both {' and '.join(map(quoted, both))}: {remedy}"
        )


def _is_text(table: Table, at: int) -> bool:
    return not is_numeric(table.columns[at]) and column_kind(table.columns[at]) in ("text", "word")


def _is_spare(head: Table, at: int) -> bool:
    return is_saved_index(head, at) or hint(head.names[at]) in ("stamp", "time")


def _time_columns(head: Table, free: list[int], options: ReadOptions) -> list[int]:
    if options.time_column is not None:
        return [] if options.time_column == NO_COLUMN else named_columns(head, [options.time_column])[:2]
    dated = [
        at
        for at in free
        if column_kind(head.columns[at]) in ("date", "clock") or hint(head.names[at]) in ("stamp", "time")
    ]
    counters = [
        at for at in free if hint(head.names[at]) in ("counter", "dated") and not key_hint(head.names[at])
    ]
    bare = [] if head.named or column_kind(head.columns[0]) != "number" else [0]
    return best_time(head, dated or counters or bare)


def _label_column(head: Table, free: list[int], options: ReadOptions) -> int | None:
    if options.label_column is None:
        named = (at for at in free if hint(head.names[at]) and column_kind(head.columns[at]) != "text")
        return next((at for at in named if is_label(head, at)), None)
    return find([options.label_column], head.names)[0]


def _tag_columns(
    table: Table, head: Table, free: list[int], options: ReadOptions, entities: Keys | None
) -> list[int]:
    if options.tag_column is not None:
        return named_columns(table, [options.tag_column])
    if declared := [at for name in table.tag_columns for at in free if table.names[at] == name]:
        return _telling_columns(table, declared, entities)
    hints = {at: key_hint(table.names[at]) for at in free}
    worded = [at for at in free if hints[at] in ("tag", "name", None) and holds_words(head, at)]
    worded = [at for at in worded if not all(is_switch(str(cell)) for cell in head.columns[at].dropna())]
    numbered = [at for at in free if hints[at] in ("tag", "name") and table.columns[at].dtype.kind in "iu"]
    candidates = worded or numbered
    if len(candidates) > 1:
        candidates = [at for at in candidates if distinct_codes(table.columns[at]).max() > 0] or candidates
    ranked = sorted(candidates, key=lambda at: (hints[at] != "tag", hints[at] != "name"))
    return ranked[:1]


def _telling_columns(table: Table, declared: list[int], entities: Keys | None) -> list[int]:
    """The first column, and each other one that divides the channels that those before it give."""
    telling = declared[:1]
    groups = joint_codes(
        [distinct_codes(table.columns[declared[0]]), *([entities.codes] if entities else [])]
    )
    for at in declared[1:]:
        if first_change(codes := name_codes(table.columns[at]), groups) is not None:
            telling.append(at)
            groups = joint_codes([groups, codes])
            if key_hint(name := table.names[at]) == "entity":
                logger.warning(
                    "%s: each %s gets channels of its own, in one series: pass --by %s for a model of each",
                    table.source,
                    quoted(name),
                    as_option(name),
                )
    unnamed = len(telling) > 1 and (table.columns[telling[0]] == "value").all()
    return telling[1:] if unnamed and not table.columns[telling[1]].hasnans else telling


def _holds_readings(table: Table, head: Table, at: int) -> bool:
    column = table.columns[at]
    if key_hint(table.names[at]) in ("entity", "tag", "name") or column.dtype.kind == "b":
        return False
    if column_kind(column) in ("empty", "date", "clock") or holds_words(head, at):
        return False
    return bool(head.columns[at].notna().any() or column.notna().any())


def _value_column(table: Table, free: list[int], numbers: list[int], options: ReadOptions) -> int | None:
    if options.value_column is not None:
        return named_columns(table, [options.value_column])[0]
    named = [at for at in free if key_hint(table.names[at]) == "value"]
    candidates = [at for at in named if at in numbers] or named or numbers
    candidates = [at for at in candidates if table.names[at].casefold() == "value"] or candidates
    return candidates[0] if len(candidates) == 1 else None


def _read_moments(table: Table, time: list[int], dayfirst: bool | None) -> tuple[TimeAxis, np.ndarray]:
    """Each distinct cell is read once. A line without a time takes that of the line before."""
    parts = [distinct_codes(table.columns[at]) for at in time]
    moments = parts[0] if len(parts) == 1 else np.where(parts[-1] < 0, -1, joint_codes(parts))
    if (undated := moments < 0).any() and not undated.all():
        logger.warning(
            "%s: %s without a time, given that of the line before",
            table.source,
            counted(undated.sum(), "line"),
        )
        rows = np.flatnonzero(~undated)
        known = pd.factorize(moments[rows])[0]
        moments, first = known[np.maximum(np.cumsum(~undated) - 1, 0)], rows[first_rows(known)]
    else:
        moments = np.maximum(moments, 0)
        first = first_rows(moments)
    return read_time_axis(table.only(time).take(first), list(range(len(time))), dayfirst), moments


def _mixes_tags(
    table: Table, at: int, axis: TimeAxis, moments: np.ndarray, entities: Keys | None, named_value: bool
) -> bool:
    """Whether the times show a column to hold tags, where the names of the columns leave it open."""
    codes, name = distinct_codes(table.columns[at]), table.names[at]
    count, numbered = int(codes.max()) + 1, is_numeric(table.columns[at])
    if axis.ticks is None or count < 2 or (numbered and len(codes) < 4 * count):
        return False
    times, named = Moments(axis.ticks[moments], entities), key_hint(name) is not None
    may_alternate = is_numbering(name) if numbered else named or named_value
    return (may_alternate and times.take_turns(codes, count, named)) or times.are_shared_by(codes, count)
