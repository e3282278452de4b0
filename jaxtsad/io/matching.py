"""Lining an input's channels up with a model's."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, logger
from jaxtsad.io.names import counted, find, hint, listing


class Wanted(NamedTuple):
    """A model's channels, and whether its training input named them."""

    columns: tuple[str, ...]
    named: bool


def find_wanted(source: str, names: Sequence[str], columns: Sequence[str]) -> list[int]:
    """Where each of a model's columns is among `names`."""
    found = find(columns, names)
    if missing := [name for name, at in zip(columns, found, strict=True) if at is None]:
        others = [name for at, name in enumerate(names) if at not in found]
        others = [name for name in others if hint(name) not in ("stamp", "time")]
        remedy = (
            f"rename the right one of {listing(others)}" if others else "add it, with empty cells if need be"
        )
        raise InputError(
            f"{source} lacks {counted(len(missing), 'column')} of the model, {listing(missing)}: {remedy}"
        )
    return [at for at in found if at is not None]


def check_count(source: str, count: int, wanted: int) -> None:
    if count != wanted:
        remedy = "choose them with --columns or --drop" if count > wanted else "give the columns of training"
        raise InputError(
            f"{source} has {counted(count, 'channel')}, and the model expects {wanted}: {remedy}"
        )


def match_columns(series: Series, columns: Sequence[str], named: bool) -> Series:
    """`series` with a model's columns in its order: by name if both have names, otherwise by position."""
    columns = tuple(columns)
    if series.columns == columns:
        return series
    values, own = series.values, series.columns
    if named and series.named:
        found = find_wanted(series.source, series.columns, columns)
        if extra := [series.columns[at] for at in sorted(set(range(len(series.columns))) - set(found))]:
            logger.info("%s: ignored %s", series.source, listing(extra))
        values, own = values[:, found], tuple(own[at] for at in found)
    else:
        check_count(series.source, len(series.columns), len(columns))
    states = {new: series.states[old] for old, new in zip(own, columns, strict=True) if old in series.states}
    return dataclasses.replace(series, values=values, columns=columns, named=named, states=states)
