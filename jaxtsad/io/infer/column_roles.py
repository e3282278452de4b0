"""Which columns are the time, the labels and the channels."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, unknown
from jaxtsad.io.infer.cells import VERDICTS, as_word, kind
from jaxtsad.io.infer.dates import epoch_unit, spreadsheet_days
from jaxtsad.io.infer.numbers import is_numeric
from jaxtsad.io.matching import Wanted, find_wanted
from jaxtsad.io.names import find, hint, listing, quoted
from jaxtsad.io.options import NO_COLUMN, ReadOptions
from jaxtsad.io.table import Table

_RECENT = (1.1e9, 2.2e9)  # 2004 to 2039 in epoch seconds. A byte counter near 1e12 is not in it.


class Roles(NamedTuple):
    """Positions in a table. `time` holds none, one, or a date's and a clock's."""

    time: list[int]
    label: int | None
    channels: list[int]


def assign_roles(table: Table, options: ReadOptions, wanted: Wanted | None = None) -> Roles:
    """Follows `options`, keeps the channels that a model wants, and guesses the rest."""
    dropped = named_columns(table, options.drop)
    time = _named_or_none(table, options.time_column)
    labels = _named_or_none(table, options.label_column)
    chosen = None if options.columns is None else named_columns(table, options.columns)
    taken = {*dropped, *(time or ()), *(labels or ())}
    if chosen is not None:
        chosen = [at for at in dict.fromkeys(chosen) if at not in taken]
    elif wanted is not None and wanted.named and table.named:
        rest = [at for at in range(len(table.names)) if at not in taken]
        chosen = [
            rest[at] for at in find_wanted(table.source, [table.names[at] for at in rest], wanted.columns)
        ]
    taken.update(chosen or ())
    free = [at for at in range(len(table.names)) if at not in taken]

    count = None if wanted is None else len(wanted.columns)
    spare = [at for at in free if (table.named or count != len(free)) and is_saved_index(table, at)]
    free = [at for at in free if at not in spare]
    if options.time_column != NO_COLUMN:
        candidates = _time_candidates(table, free, count)
        time = best_time(table, candidates) if time is None else time
        spare += [at for at in candidates if at not in time]
        free = [at for at in free if at not in candidates]
    if options.label_column != NO_COLUMN:
        candidates = [at for at in free if is_label(table, at)]
        ranked = sorted(candidates, key=lambda at: hint(table.names[at]) != "label")
        labels = labels or [at for at in ranked if hint(table.names[at]) != "changepoint"][:1]
        spare += [at for at in candidates if at not in labels]
        free = [at for at in free if at not in candidates]
    if chosen is not None and options.columns is None:
        spare += free
    if shown := [table.names[at] or "(unnamed)" for at in sorted(spare) if table.columns[at].notna().any()]:
        table.guesses.append(f"ignored {listing(shown)}")
    return Roles(time or [], labels[0] if labels else None, free if chosen is None else chosen)


def column_kind(column: pd.Series) -> str:
    """What most of a column's first cells hold, as `cells.kind` names it."""
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        return "clock" if column.dtype.kind == "m" else "date"
    if is_numeric(column):
        return "number"
    kinds = collections.Counter(kind(str(cell)) for cell in _first_cells(column))
    return max(kinds, key=lambda name: (name != "empty", kinds[name]), default="empty")


def _first_cells(column: pd.Series) -> list[object]:
    return column.iloc[:50].dropna().tolist() or column.dropna().iloc[:50].tolist()


def named_columns(table: Table, names: Sequence[str]) -> list[int]:
    """The positions of names. One that no column has may be a list with commas."""
    positions = []
    for name in map(str, names):
        parts = [name] if find([name], table.names) != [None] else name.split(",")
        for part in parts:
            if (at := find([part], table.names)[0]) is None:
                error = unknown("column", part, table.names[:200])
                raise InputError(f"{table.source}: {error}")
            positions.append(at)
    return positions


def _named_or_none(table: Table, name: str | None) -> list[int] | None:
    positions = None if name is None else [] if name == NO_COLUMN else named_columns(table, [name])
    if positions and len(positions) > 2:
        raise InputError(f"{quoted(name)} names too many columns: give one, or a date and a time of day")
    return positions


def is_saved_index(table: Table, at: int) -> bool:
    name, column = table.names[at], table.columns[at]
    if hint(name) != "index" or column_kind(column) in ("date", "clock"):
        return False
    if name.casefold().startswith("record"):  # A data logger's.
        return column.dtype.kind in "iu" and (len(column) < 2 or (_steps(column) == 1).mean() >= 0.9)
    if name.casefold().startswith(("index", "level", "row")):
        return column.dtype.kind in "iu" and _is_monotonic(_steps(column))
    return column.isna().all() or (at < 2 and column.dtype.kind != "f")


def _time_candidates(table: Table, free: list[int], channels: int | None) -> list[int]:
    candidates = [at for at in free if _is_time(table, at)]
    bare = table.from_text and not table.named and not candidates and len(free) > 1 and free[0] == 0
    if bare and channels != len(free) and _is_bare_time(table.columns[0], channels == len(free) - 1):
        return [0]
    return candidates


def _is_time(table: Table, at: int) -> bool:
    column, suggested = table.columns[at], hint(table.names[at])
    held = column_kind(column)
    if held in ("date", "clock") or suggested == "stamp":
        return True
    if suggested not in ("time", "counter", "index", "dated"):
        return False
    if held != "number":
        return suggested == "time"
    steps = _steps(column)
    if suggested == "time":
        return _is_monotonic(steps) or _is_epoch(column)
    if suggested == "dated":
        return (_is_epoch(column) or _is_days(column)) and _is_monotonic(steps)
    return len(steps) > 1 and _is_regular(steps)


def _is_bare_time(column: pd.Series, one_too_many: bool) -> bool:
    """Whether a first column without a name is epoch time or day numbers, or counts the rows."""
    if column_kind(column) != "number":
        return False
    steps = _steps(column)
    if _is_epoch(column) or _is_days(column):
        return one_too_many or (len(steps) > 1 and _is_regular(steps, 0.5))
    counts = column.dtype.kind == "i" and len(steps) > 1 and bool((steps == 1).all())
    return counts and (one_too_many or (len(steps) > 8 and column.iloc[0] in (0, 1)))


def _numbers(column: pd.Series) -> np.ndarray:
    column = column.astype(str) if column.dtype == object else column  # Whole numbers may be too long.
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return numbers[np.isfinite(numbers)]


def _steps(column: pd.Series) -> np.ndarray:
    return np.diff(_numbers(column))


def _is_monotonic(steps: np.ndarray) -> bool:
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return min(up, down) <= max(0.05 * (up + down), len(steps) > 8)


def _is_regular(steps: np.ndarray, share: float = 0.9) -> bool:
    usual = np.median(steps)
    return bool(usual != 0 and np.isclose(steps, usual, rtol=0.01, atol=0).mean() >= share)


def _is_epoch(column: pd.Series) -> bool:
    numbers = _numbers(column)
    return len(numbers) > 0 and epoch_unit(numbers, *_RECENT) is not None


def _is_days(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and spreadsheet_days(_numbers(column), expected=False) is not None


def best_time(table: Table, candidates: list[int]) -> list[int]:
    """Dates before counters, and a date without a time of day together with a clock."""
    kinds = {at: column_kind(table.columns[at]) for at in candidates}
    clocks = [at for at in candidates if kinds[at] == "clock"]
    dates = [at for at in candidates if kinds[at] == "date"]
    dates.sort(key=lambda at: hint(table.names[at]) not in ("stamp", "time"))
    if timed := [at for at in dates if _has_time_of_day(table.columns[at])]:
        return timed[:1]
    numbers = [at for at in candidates if kinds[at] == "number"]
    epochs = [at for at in numbers if _is_epoch(table.columns[at])]
    if clocks and (days := dates or [at for at in numbers if table.names[at].casefold() == "date"]):
        return [days[0], clocks[0]]
    return (epochs or dates or numbers or candidates)[:1]


def _has_time_of_day(column: pd.Series) -> bool:
    return any(":" in str(cell).removesuffix(" 00:00:00") for cell in _first_cells(column))


def is_label(table: Table, at: int) -> bool:
    column, suggested = table.columns[at], hint(table.names[at])
    if suggested in ("label", "changepoint"):
        return True
    if is_numeric(column):
        return suggested == "maybe label" and bool(column.dropna().isin((-1, 0, 1)).all())
    if column_kind(column) != "word":
        return False
    return suggested == "maybe label" or all(as_word(str(cell)) in VERDICTS for cell in _first_cells(column))
