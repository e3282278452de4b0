"""The time axis of a table: its dates, its direction, and what is irregular about it."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.cells import kind
from jaxtsad.io.infer.column_roles import column_kind
from jaxtsad.io.infer.dates import Dates, dates_from_numbers, dates_from_stamps, dates_from_text
from jaxtsad.io.infer.numbers import is_numeric, read_numbers
from jaxtsad.io.names import counted, quoted
from jaxtsad.io.table import Table

_DATE_NAME = re.compile("date|datum|fecha", re.IGNORECASE)


class TimeAxis(NamedTuple):
    """The time fields of a `Series`.

    Attributes:
        ticks: (rows,) numbers that grow with time, dates or not, or NaN; None if the cells give none.
        dayfirst: the order of day and month, if the dates settled it.
        offsets: (rows,) local time minus UTC, if the dates had zones.
    """

    column: pd.Series | None = None
    times: np.ndarray | None = None
    ticks: np.ndarray | None = None
    dayfirst: bool | None = None
    offsets: np.ndarray | None = None


def read_time_axis(
    table: Table, positions: list[int], dayfirst: bool | None, entities: np.ndarray | None = None
) -> TimeAxis:
    """The axis in one column, or in a date column and a clock column. `entities` has a code for each row."""
    if not positions:
        return TimeAxis()
    column, dated = _joined(table, positions)
    dates, ticks = None, None
    if dated and len(column):
        dates, ticks = _read(table, positions[0], column, dayfirst)
    reading = "no dates" if dates is None else dates.reading
    table.guesses.append(f"time in {quoted(column.name)}" + (f" ({reading})" if reading else ""))
    if dates is None:
        return TimeAxis(column, None, ticks)
    times, offsets, missing = dates.values, dates.offsets, np.isnat(dates.values)
    if missing.all():
        return TimeAxis(column)
    if missing.any():
        logger.warning(
            "%s: %s without a time, given that of the row before", table.source, counted(missing.sum(), "row")
        )
        rows = pd.Series(np.arange(len(times))).mask(missing)
        if entities is not None:
            rows = rows.groupby(entities).ffill().groupby(entities).bfill()
        dated = rows.ffill().bfill().to_numpy(np.intp)
        times, offsets = times[dated], None if offsets is None else offsets[dated]
    return TimeAxis(column, times, times.view(np.int64), dates.dayfirst, offsets)


def _joined(table: Table, positions: list[int]) -> tuple[pd.Series, bool]:
    """The column as outputs will show it, and whether it can be read as a time."""
    parts = [table.columns[at].reset_index(drop=True) for at in positions]
    name = " ".join(filter(None, (table.names[at] for at in positions if table.named or len(parts) == 1)))
    if name in ("", str(positions[0])):
        name = "time"
    if len(parts) == 1:
        return parts[0].rename(name), True
    date, clock = (
        part.astype(object).map(str, na_action="ignore").astype("string").str.strip() for part in parts
    )
    hourless = clock.str.fullmatch(r"\d+:\d\d\.\d+", na=False).any()  # As Excel leaves times with fractions.
    return (date.str.removesuffix(" 00:00:00") + " " + clock).rename(name), not hourless


def _read(
    table: Table, at: int, column: pd.Series, dayfirst: bool | None
) -> tuple[Dates | None, np.ndarray | None]:
    """Dates, or else a counter's ticks."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return dates_from_stamps(pd.to_datetime(column)), None
    held = column_kind(column)
    if held == "number":
        numbers = column.to_numpy() if column.dtype == np.int64 else read_numbers(table, [at])[:, 0]
        numbers = np.where(np.isinf(numbers), np.nan, numbers) if numbers.dtype.kind == "f" else numbers
        return dates_from_numbers(numbers, table.dated or bool(_DATE_NAME.search(table.names[at]))), numbers
    if held == "clock":
        spans = pd.to_timedelta(
            column.astype(str).str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True), errors="coerce"
        )
        return None, None if spans.isna().any() else spans.dt.total_seconds().to_numpy()
    if held == "empty" or is_numeric(column):
        return None, None
    if held != "date" and not any(kind(str(cell)) == "date" for cell in column.iloc[:100]):
        row = int(np.argmax(column.notna().to_numpy()))
        raise InputError(
            f"{table.place(row, at)}: {quoted(column.iloc[row])} is not a time: "
            "write it as 2024-01-31 13:00:00, or leave the column out with --drop"
        )
    text = column.map(str, na_action="ignore") if column.dtype == object else column
    return dates_from_text(text, dayfirst, lambda row: table.place(row, at)), None


def check_order(source: str, ticks: np.ndarray | None, parts: Sequence[slice | np.ndarray]) -> list[bool]:
    """Whether time runs backwards in each part of the rows. Notes repeats, steps back and gaps."""
    faults: collections.Counter[str] = collections.Counter()
    newest_first = [ticks is not None and _runs_backwards(ticks[rows], faults) for rows in parts]
    if found := [counted(count, name) for name, count in faults.items() if count]:
        logger.warning("%s: %s; every row is kept in its place", source, ", ".join(found))
    return newest_first


def _runs_backwards(ticks: np.ndarray, faults: collections.Counter[str]) -> bool:
    ticks = ticks[np.isfinite(ticks)] if ticks.dtype.kind == "f" else ticks
    if len(ticks) < 2:
        return False
    steps = np.diff(ticks)
    newest_first = bool((steps < 0).sum() > (steps > 0).sum())
    steps = -steps if newest_first else steps
    if not steps.min() == steps.max() > 0:
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
        repeated = steps == 0 if steps.min() >= 0 else pd.Index(ticks).duplicated()
        cases = {"repeated time": repeated, "backward step": steps < 0, "gap": steps > 1.5 * usual}
        faults.update({name: int(found.sum()) for name, found in cases.items()})
    return newest_first
