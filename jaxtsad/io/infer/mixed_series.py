"""Noticing that the rows of several machines or tags share one table."""

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.column_roles import column_kind
from jaxtsad.io.infer.key_columns import Keys, first_change, first_rows, joint_codes, key_name
from jaxtsad.io.infer.numbers import distinct, distinct_codes, is_numeric
from jaxtsad.io.infer.text_columns import holds_words
from jaxtsad.io.names import as_option, is_numbering, key_hint, listing, quoted
from jaxtsad.io.table import Table

_SAMPLE_ROWS = 100
_TURNS = 0.8  # The share of rows at which names change, if they take turns. States last longer.


class Moments:
    """The times of a table's rows, within each entity if there are several."""

    def __init__(self, ticks: np.ndarray | None, entities: Keys | None = None) -> None:
        self.timed, self._ticks, self._entities = ticks is not None, ticks, entities
        self._steps = np.zeros(0) if ticks is None else np.diff(ticks)

    @functools.cached_property
    def distinct(self) -> bool:
        if (self._steps > 0).all() or (self._steps < 0).all():
            return True
        return bool(self._codes.max() + 2 >= len(self._codes))

    def are_shared_by(self, codes: np.ndarray, names: int) -> bool:
        """Whether times repeat, and the `names` different codes tell their rows apart."""
        if self.distinct or names > 2 * np.bincount(self._codes + 1).max():
            return False
        rows, moments = len(codes), int(self._codes.max()) + 1
        pairs = int(joint_codes([self._codes, codes]).max()) + 1
        explained = rows - moments >= 0.1 * rows and rows - pairs <= 0.1 * (rows - moments)
        return explained or pairs >= 0.9 * moments * names

    def take_turns(self, codes: np.ndarray, names: int, named: bool) -> bool:
        """Whether the codes alternate, or each has one stretch of rows.

        States can do either. So unless the column is `named` like one of machines, the codes must come
        round in a fixed order, or the times be uneven or start again with each stretch.
        """
        changes = codes[1:] != codes[:-1]
        if self._entities is not None or len(codes) < 4 * names:
            return False
        if changes.sum() == names - 1:
            return named or (self.timed and bool((self._steps[changes] * np.sign(self._usual) < 0).all()))
        if named:
            return bool(changes.mean() > _TURNS / 2)
        return bool(changes.mean() > _TURNS) and (not self.even or _come_round(codes, names))

    @functools.cached_property
    def even(self) -> bool:
        return self.timed and bool(np.isclose(self._steps, self._usual, rtol=0.01).mean() > 0.9)

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        codes = pd.factorize(self._ticks)[0]
        return codes if self._entities is None else joint_codes([codes, self._entities.codes])

    @functools.cached_property
    def _usual(self) -> float:
        return float(np.nanmedian(self._steps)) if np.isfinite(self._steps).any() else 0.0


def _come_round(codes: np.ndarray, names: int) -> bool:
    return 1 < names <= len(codes) / 4 and bool((codes[names:] == codes[:-names]).mean() > _TURNS)


def notice_entities(
    table: Table, suspects: Iterable[int], guessed: list[int], moments: Moments, entities: Keys | None
) -> None:
    """Refuses a table whose rows a column of names divides among machines; warns if it may be meant so.

    Args:
        suspects: the columns to look at.
        guessed: the columns that become channels without having been asked for.
    """
    for at in suspects:
        if not _divides(table, at, moments, entities):
            continue
        codes, cells = distinct(table.columns[at])
        column, shown = table.names[at], listing(list(map(key_name, cells)), 3)
        by = as_option(column if entities is None else f"{entities.column},{column}")
        remedy = f"pass --by {by} for a model of each"
        if key_hint(column) in ("tag", "name"):
            remedy = f"pass --tag-column {as_option(column)} for a channel of each, or --by {by} for a model"
        if at not in guessed or is_numeric(table.columns[at]):
            logger.warning(
                "%s: column %s seems to divide the rows among %s, which are read as one series: %s",
                table.source,
                quoted(column),
                shown,
                remedy,
            )
            return
        if (len(guessed) == 2 or not table.named) and "--tag-column" not in remedy:
            remedy += f", or --tag-column {as_option(column)} for a channel of each"
        if moments.distinct and key_hint(column) is None:
            remedy += "; if these are the states of one machine, list it among the channels with --columns"
        row = int(first_rows(codes)[1])
        raise InputError(f"{table.place(row, at)}: the rows are divided among {shown}: {remedy}")


def _divides(table: Table, at: int, moments: Moments, entities: Keys | None) -> bool:
    column, suggested = table.columns[at], key_hint(table.names[at])
    named = suggested == "entity" or (
        suggested in ("tag", "name") and (is_numbering(table.names[at]) or not is_numeric(column))
    )
    worded = _is_worded(table, at)
    if not worded:
        if not is_numeric(column) or not _is_whole(column):
            return False
        if moments.distinct and not named:  # An hour of the day comes round too, but in even steps.
            first = distinct_codes(column.iloc[: 10 * _SAMPLE_ROWS])
            return _come_round(first, int(first.max()) + 1) and moments.timed and not moments.even
    codes = distinct_codes(column)
    names = int(codes.max()) + 1
    if names < 2 or 2 * names > len(codes) or (codes < 0).mean() > 0.1:
        return False
    if entities is not None and first_change(codes, entities.codes) is None:
        return False
    counts = np.bincount(codes[codes >= 0])
    may_alternate = suggested != "state" if worded else named and counts.max() <= 3 * counts.min()
    return moments.are_shared_by(codes, names) or (may_alternate and moments.take_turns(codes, names, named))


def _is_worded(table: Table, at: int) -> bool:
    entity = key_hint(table.names[at]) == "entity"  # Its names may look like quantities, as 1A and 2A do.
    return column_kind(table.columns[at]) == "text" and (entity or holds_words(table, at))


def _is_whole(column: pd.Series) -> bool:
    first = column.iloc[:_SAMPLE_ROWS].to_numpy(np.float64, na_value=np.nan)
    return column.dtype.kind != "b" and bool((first == np.round(first)).all())
