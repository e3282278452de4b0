"""Text and numbers to dates."""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io.infer.cells import MISSING, MONTHS
from jaxtsad.io.names import quoted
from jaxtsad.io.options import AmbiguityError

_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d")
_STAMP = re.compile(
    r"(?P<date>.*?)(?:(?:[\s,_]+(?:at )?|(?<=\d)[t:-])(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"|(?<=\s)\d{1,2}(?=\s?[ap]m)|(?<=\s)\d\d?\.\d\d\.\d\d|(?<=\d{8}.)\d{6})\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,5})?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?"
    r"(?:\s*[a-z]{3,5}|\[.*\])??(?P<year> \d{4})?)?"
)
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"mez": 1, "mesz": 2, "msk": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_NOT_A_TIME = np.datetime64("NaT", "ns")
_DAY = np.timedelta64(1, "D")


class Dates(NamedTuple):
    """`datetime64[ns]` values, NaT where a cell is empty, how they were read, and their zones' offsets."""

    values: np.ndarray
    reading: str = ""
    dayfirst: bool | None = None
    offsets: np.ndarray | None = None


def in_utc(stamps: pd.Series) -> np.ndarray:
    """`datetime64[ns]` values; NaT for the years that those cannot hold."""
    naive = stamps if stamps.dt.tz is None else stamps.dt.tz_convert(None)
    values = naive.to_numpy()
    days = values.astype("datetime64[D]")
    held = (days >= np.datetime64("1678-01-01")) & (days < np.datetime64("2262-01-01"))
    return np.where(held, values, np.array("NaT", values.dtype)).astype("datetime64[ns]")


def dates_from_stamps(stamps: pd.Series) -> Dates:
    if stamps.dt.tz is None:
        return Dates(in_utc(stamps))
    return Dates(values := in_utc(stamps), offsets=in_utc(stamps.dt.tz_localize(None)) - values)


def epoch_unit(numbers: np.ndarray, earliest: float = 1e8, latest: float = 9e9) -> str | None:
    """The unit in which all `numbers` lie between `earliest` and `latest` seconds after 1970."""
    low, high = float(np.nanmin(numbers)), float(np.nanmax(numbers))
    return next((unit for unit, n in _EPOCH_UNITS.items() if earliest * n <= low and high < latest * n), None)


def dates_from_numbers(numbers: np.ndarray, days_expected: bool) -> Dates | None:
    """Dates such as 20240131, time since 1970, or a spreadsheet's days. Else None."""
    present = np.isfinite(numbers)
    known, values = numbers[present], np.full(len(numbers), _NOT_A_TIME)
    if not len(known):
        return None
    digits = str(int(known[0]))
    if len(digits) in _COMPACT and digits.startswith(("19", "20")) and not (known % 1).any():
        text = pd.Series(known.astype(np.int64)).astype(str)
        values[present] = in_utc(pd.to_datetime(text, format=_COMPACT[len(digits)], errors="coerce"))
        if not np.isnat(values[present]).any():
            return Dates(values)
    if (days := spreadsheet_days(known, days_expected)) is not None:
        values[present] = days
        return Dates(values, "spreadsheet days")
    if (unit := epoch_unit(known)) is None:
        return None
    scale, whole = 10**9 // _EPOCH_UNITS[unit], known.astype(np.int64)
    microseconds = np.rint((known - whole) * (scale / 1000)).astype(np.int64)  # All that a float holds.
    values[present] = (whole * scale + 1000 * microseconds).view("datetime64[ns]")
    return Dates(values, f"epoch {unit}")


def spreadsheet_days(numbers: np.ndarray, expected: bool) -> np.ndarray | None:
    """The dates of day numbers from 1982 to 2064, if those are `expected` or their fractions show it."""
    if not len(numbers) or not 30_000 < numbers.min() <= numbers.max() < 60_000:
        return None
    milliseconds, on_the_clock = _day_milliseconds(numbers)
    dates = np.datetime64("1899-12-30") + milliseconds.astype("timedelta64[ms]")
    return dates if on_the_clock or expected else None


def _day_milliseconds(days: np.ndarray) -> tuple[np.ndarray, bool]:
    """Day numbers in milliseconds, and whether their fractions are whole minutes or seconds by no accident.

    A count of seconds such as 45663.25 has few decimals. Days are put back on the minute or the second
    that they were rounded from.
    """
    exact = days * 86_400_000.0
    decimals = next((count for count in range(8) if (np.round(days, count) == days).all()), 8)
    error = 0.51 * 86_400_000 / 10**decimals
    for unit in (60_000, 1000) if decimals > 3 else ():
        rounded = np.rint(exact / unit) * unit
        if error < unit / 2 and (np.abs(rounded - exact) <= error).all():
            return rounded, error < unit / 10 or len(days) > 50
    return np.rint(exact), False


def dates_from_text(cells: pd.Series, dayfirst: bool | None, place: Callable[[int], str]) -> Dates:
    """The dates in a column of text. `place` gives a row's address for a message."""
    if _ISO.match(str(cells.iloc[0])):
        values, zoned = _iso_dates(cells, place)
        if cells[np.isnat(values)].isna().all():
            return Dates(values, offsets=_iso_offsets(cells) if zoned else None)
    days, clocks, offsets = _split(cells, place)
    codes, distinct = pd.factorize(np.array(days, object))

    def read(first: bool) -> np.ndarray:
        return np.array([*(_day(text, first) for text in distinct), _NOT_A_TIME])[codes] + clocks

    by_order = {order: read(order) for order in ((True, False) if dayfirst is None else (dayfirst,))}
    faults = {order: np.isnat(values) & (codes >= 0) for order, values in by_order.items()}
    valid = [order for order in by_order if not faults[order].any()]
    if not valid:
        row = max(int(np.argmax(fault)) for fault in faults.values())
        other_way = not all(np.isnat(_day(str(days[row]), order)) for order in (True, False))
        problem = "has day and month the other way round" if other_way else "is not a date"
        raise InputError(
            f"{place(row)}: {quoted(cells.iloc[row])} {problem}: write it as 2024-01-31 13:00:00"
        )
    values = by_order[valid[0]]
    if dayfirst is None and _year_may_be_first(list(distinct), valid[0]):
        raise AmbiguityError(
            f"{place(0)}: {quoted(cells.iloc[0])} may begin or end with its year: "
            "write years with four digits, or pass --dayfirst or --monthfirst if the year is last"
        )
    if len(valid) == 2:
        differs = (by_order[True] != by_order[False]) & (codes >= 0)
        if not differs.any():
            return Dates(values, offsets=offsets)
        row = int(np.argmax(differs))
        valid = [True] if "." in str(days[row]) else [order for order in valid if _runs_on(by_order[order])]
        if not valid:  # Several machines' rows may follow one another.
            valid = [order for order, values in by_order.items() if _runs_on(np.unique(values))]
        if len(valid) != 1:
            raise AmbiguityError(
                f"{place(row)}: {quoted(cells.iloc[row])} can be read day first or month first: "
                "pass --dayfirst or --monthfirst"
            )
    reading = "" if dayfirst is not None else "day first" if valid[0] else "month first"
    return Dates(by_order[valid[0]], reading, valid[0], offsets)


def _iso_dates(cells: pd.Series, place: Callable[[int], str]) -> tuple[np.ndarray, bool]:
    """The dates, and whether they have zones."""
    if getattr(cells.dtype, "storage", None) == "pyarrow":  # Several times faster, and stricter.
        import pyarrow

        for zone in (None, "UTC"):
            with contextlib.suppress(pyarrow.ArrowException):
                text, kind = pyarrow.array(cells), pyarrow.timestamp("ns", zone)
                text[:1].cast(kind)  # A cast fails only after it has tried every cell.
                return text.cast(kind).to_numpy(zero_copy_only=False), zone is not None
    zoned = cells.str.contains(r":\d\d(?:[.,]\d+)?\s*(?:Z|[+-]\d)", na=False).to_numpy(bool)
    if zoned.any() and (bare := ~zoned & cells.str.contains(r":\d\d\s*$", na=False).to_numpy(bool)).any():
        row = int(np.argmax(bare))
        raise InputError(
            f"{place(row)}: {quoted(cells.iloc[row])} has no time zone, unlike other rows: add it"
        )
    stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce", cache=False)
    return in_utc(stamps), bool(zoned.any())


def _iso_offsets(cells: pd.Series) -> np.ndarray:
    if cells.str.endswith("Z", na=True).all():
        return np.zeros(len(cells), "timedelta64[ns]")
    codes, ends = pd.factorize(cells.str.replace(r"^\s*[-\d]*[^-+]*", "", regex=True))
    zones = (re.match(r"[-+]\d\d?(:?\d\d)?", end) for end in ends)
    seconds = [_seconds_ahead("z", zone[0] if zone else None) for zone in zones]
    return np.array([*seconds, None], "timedelta64[s]").astype("timedelta64[ns]")[codes]


def _split(
    cells: pd.Series, place: Callable[[int], str]
) -> tuple[list[str | None], np.ndarray, np.ndarray | None]:
    """Each cell's date as text, the time from that date's midnight in UTC, and its zone's offset."""
    days: list[str | None] = []
    nanoseconds, known = [], {}
    for row, cell in enumerate(cells.fillna("").tolist()):
        text = " ".join(str(cell).lower().split())
        parts = _STAMP.fullmatch(text)
        assert parts is not None  # Any text can be the date part.
        clock = parts.group("clock", "half", "zone", "offset")
        if clock not in known:
            try:
                known[clock] = _since_midnight(*clock[:2]), _seconds_ahead(*clock[2:])
            except ValueError as error:
                remedy = "write it as 2024-01-31 13:00:00+01:00"
                raise InputError(f"{place(row)}: {quoted(cell)} has {error}: {remedy}") from None
        days.append(None if text in MISSING else parts["date"] + (parts["year"] or ""))
        nanoseconds.append(known[clock])
    local = np.array([since for since, _ in nanoseconds], "timedelta64[ns]")
    if all(ahead is None for _, ahead in known.values()):
        return days, local, None
    offsets = np.array([ahead or 0 for _, ahead in nanoseconds], "timedelta64[s]").astype(local.dtype)
    return days, local - offsets, offsets


def _since_midnight(clock: str | None, half: str | None) -> int:
    fields = re.findall(r"\d\d", clock) if clock and len(clock) == 6 and clock.isdigit() else None
    hour, minute, second, fraction = [*(fields or re.findall(r"\d+", clock or "")), *"0000"][:4]
    hours, rest = int(hour), 60 * int(minute) + int(second)
    if int(minute) > 59 or int(second) > 60 or 3600 * hours + rest > 86_400 or (half and hours > 12):
        raise ValueError("an impossible time of day")
    if half:
        hours = hours % 12 + 12 * half.startswith("p")
    return (3600 * hours + rest) * 10**9 + int(fraction.ljust(9, "0")[:9])


def _seconds_ahead(zone: str | None, offset: str | None) -> int | None:
    if offset:
        digits = offset[1:].replace(":", "")
        ahead = 3600 * int(digits) if len(digits) < 3 else 3600 * int(digits[:-2]) + 60 * int(digits[-2:])
        return ahead if offset[0] == "+" else -ahead
    if zone and zone not in _ZONE_HOURS:
        raise ValueError("an unknown time zone")
    return 3600 * _ZONE_HOURS[zone] if zone else None


def _day(text: str, dayfirst: bool) -> np.datetime64:
    """Midnight of a date, or NaT."""
    fields = re.findall(r"\d+", text)
    months = [MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text) if word[:3] in MONTHS]
    if len(fields) == 1 and len(fields[0]) == 8:
        fields = [fields[0][:4], fields[0][4:6], fields[0][6:]]
    if len(fields) + len(months) == 2 and fields and len(fields[0]) == 4:
        fields.append("1")  # A month.
    if len(fields) + len(months) != 3 or len(months) > 1:
        return _NOT_A_TIME
    if len(fields[0]) == 4:
        year, month, day = fields[0], str(months[0]) if months else fields[1], fields[-1]
    elif months:
        day, month, year = fields[0], str(months[0]), fields[1]
    else:
        day, month, year = fields if dayfirst else (fields[1], fields[0], fields[2])
    full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        date = datetime.date(full_year, int(month), int(day))
    except (ValueError, OverflowError):
        return _NOT_A_TIME
    return np.datetime64(date, "ns") if 1678 <= full_year < 2262 else _NOT_A_TIME


def _year_may_be_first(days: list[str], dayfirst: bool) -> bool:
    """Whether dates such as 24-01-31 lie closer together when read as year, month and day."""
    if not days or not all(re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", day) for day in days):
        return False
    year_first = np.array([_day(f"20{day}", dayfirst) for day in days])
    if np.isnat(year_first).any():
        return False
    return "-" in days[0] or bool(
        np.ptp(year_first) < np.ptp(np.array([_day(day, dayfirst) for day in days]))
    )


def _runs_on(values: np.ndarray) -> bool:
    """Whether rows less than a day apart pass from one date to the next, and never skip weeks."""
    known = values[~np.isnat(values)]
    steps = np.abs(np.diff(known))
    several_days = len(np.unique(known.astype("datetime64[D]"))) > 1
    return bool(several_days and np.median(steps) < _DAY and steps.max() < _DAY)
