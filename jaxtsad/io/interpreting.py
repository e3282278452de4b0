"""From a table of cells to a `Series`, or to one for each entity."""

import collections
import dataclasses

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger
from jaxtsad.io import limits
from jaxtsad.io.entities import Entities, split_series
from jaxtsad.io.infer.column_roles import Roles, assign_roles, named_columns
from jaxtsad.io.infer.key_columns import Keys, read_keys
from jaxtsad.io.infer.labels import read_label_column
from jaxtsad.io.infer.mixed_series import Moments, notice_entities
from jaxtsad.io.infer.numbers import is_numeric
from jaxtsad.io.infer.status_words import folded
from jaxtsad.io.infer.text_columns import check_states, find_words, read_channels, without_idle_text
from jaxtsad.io.infer.time_axis import TimeAxis, check_order, read_time_axis
from jaxtsad.io.long.layout import find_long, split_names
from jaxtsad.io.long.pivoting import pivot
from jaxtsad.io.matching import Wanted
from jaxtsad.io.names import counted, find, listing, numbered, quoted
from jaxtsad.io.options import NO_COLUMN, ReadOptions
from jaxtsad.io.table import Table


def table_series(table: Table, options: ReadOptions, wanted: Wanted | None) -> Series:
    series, _, (newest_first,) = _interpret(table, options, wanted, None)
    return dataclasses.replace(series, newest_first=newest_first)


def table_entities(table: Table, options: ReadOptions, wanted: Wanted | None) -> Entities:
    by = named_columns(table, [str(options.by)])
    if not len(table):
        raise InputError(f"{table.source} has no rows")
    keys = read_keys(table, by, "entities", limits.MAX_ENTITIES)
    rest = table.only([at for at in range(len(table.names)) if at not in by])
    if options.columns is not None:
        columns = [
            name for name in split_names(table, options.columns) if find([name], table.names)[0] not in by
        ]
        options = dataclasses.replace(options, columns=columns)
    series, entities, newest_first = _interpret(rest, options, wanted, keys)
    return split_series(series, entities or keys, newest_first)


def _interpret(
    table: Table, options: ReadOptions, wanted: Wanted | None, entities: Keys | None
) -> tuple[Series, Keys | None, list[bool]]:
    """All rows as one series, the entity of each row, and whether each entity has its newest row first."""
    table.decimal, table.missing = options.decimal or table.decimal, frozenset(map(folded, options.missing))
    axis = None
    if long := find_long(table, options, wanted, entities):
        options, given = _for_tags(table, options), options
        table, axis, entities = pivot(table, long, entities, given)
    elif options.interval is not None:
        raise InputError(f"{table.source} has a column for each channel: --interval is for long tables")
    largest = table if entities is None else table.take(max(entities.rows(), key=len))
    roles = assign_roles(largest, options, wanted)
    asked_for = options.columns is not None or (wanted is not None and wanted.named and table.named)
    by_count = wanted is not None and len(wanted.columns) == len(roles.channels)
    guessed = not asked_for and not by_count
    if guessed:
        roles = roles._replace(channels=without_idle_text(table, roles.channels, entities))
    names = _channel_names(table, roles.channels)
    worded = find_words(table, roles.channels)
    values, states = read_channels(table, roles.channels, worded)
    if axis is None:
        axis = read_time_axis(
            table, roles.time, options.dayfirst, None if entities is None else entities.codes
        )
        _notice(table, roles, guessed, axis, entities)
    check_states(table, worded, asked_for=not guessed or long is not None)
    labels = _labels(table, roles.label, options)
    newest_first = check_order(
        table.source, axis.ticks, [slice(None)] if entities is None else entities.rows()
    )
    _note(table, len(names), entities, sum(newest_first))
    named = table.named and names != numbered(len(names))
    series = Series(
        values, names, named, axis.times, axis.column, labels, False, table.source, states, axis.offsets
    )
    return series, entities, newest_first


def _for_tags(table: Table, options: ReadOptions) -> ReadOptions:
    """The options that are left for the tags of a long table, once its own columns have had theirs."""
    names = split_names(table, options.drop)
    drop = [name for name, at in zip(names, find(names, table.names), strict=True) if at is None]
    return dataclasses.replace(options, time_column=NO_COLUMN, drop=drop)


def _channel_names(table: Table, channels: list[int]) -> tuple[str, ...]:
    if not channels:
        raise InputError(f"{table.source} has no channels: give a table with a column of numbers")
    names = tuple(table.names[at] or str(at) for at in channels)
    counts = collections.Counter(table.names)
    if twice := [name for name in dict.fromkeys(names) if counts[name] > 1]:
        raise InputError(f"{table.source} has more than one column named {listing(twice)}: rename them")
    return names


def _notice(table: Table, roles: Roles, guessed: bool, axis: TimeAxis, entities: Keys | None) -> None:
    skipped = {roles.label, *(roles.time if axis.times is not None else ())}  # A counter may number machines.
    if not guessed:
        skipped.update(at for at in roles.channels if not is_numeric(table.columns[at]))
    suspects = [at for at in range(len(table.names)) if at not in skipped]
    kept = roles.channels if guessed else []
    notice_entities(table, suspects, kept, Moments(axis.ticks, entities), entities)


def _labels(table: Table, at: int | None, options: ReadOptions) -> np.ndarray | None:
    if at is None:
        return None
    try:
        labels = read_label_column(table, at)
    except InputError as error:
        if options.label_column is not None:
            raise
        logger.warning("%s. The column is left out; --label-column none makes it a channel", error)
        return None
    table.guesses.append(f"labels in {quoted(table.names[at])}")
    return labels


def _note(table: Table, channels: int, entities: Keys | None, newest_first: int) -> None:
    size = f"{counted(len(table), 'row')}, {counted(channels, 'channel')}"
    if entities is not None:
        table.guesses.insert(0, f"{counted(len(entities.names), 'name')} in {quoted(entities.column)}")
    if newest_first:
        some = entities is not None and newest_first < len(entities.names)
        table.guesses.append("newest row first" + (f" for {newest_first:,} of them" if some else ""))
    if table.guesses or table.from_text:
        logger.info("%s: %s", table.source, "; ".join([size, *dict.fromkeys(table.guesses)]))
