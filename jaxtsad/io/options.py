"""What the caller may say instead of leaving it to a guess."""

import codecs
import dataclasses
from collections.abc import Sequence

import pandas as pd

from jaxtsad.errors import InputError

NO_COLUMN = "none"


class AmbiguityError(InputError):
    """Input that can be read two ways. The message names the option that settles it."""


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """Overrides for `read_series`. Names match whatever their letter case and spacing.

    Attributes:
        time_column: the column of dates or the row counter; "DATE,TIME" for a pair; "none" for neither.
        label_column: the column of labels; "none" to take no column for labels.
        columns: the channels to keep, in this order. Without a header they are "0", "1", ...
        drop: columns to leave out.
        dayfirst: whether 01/02/2024 is in February. Needed only when the dates do not show it.
        decimal: "." or ",". Needed only when a number such as 1,234 can be read two ways.
        encoding: the text encoding, such as "cp1251". Needed only when the guess garbles names.
        sheet: the sheet of a workbook, or the array of an `.npz` file.
        by: the column that names each row's machine or other entity; "A,B" for a pair.
        tag_column: the column of a long table that names the channels; "A,B" for a pair; "none" for none.
        value_column: the column of a long table that holds the readings.
        interval: the step of the time grid for a long table, such as "5min"; a bare number is in seconds.
        missing: more words or numbers that stand for an empty cell.

    Examples:
        >>> jaxtsad.read_series("train.csv", jaxtsad.ReadOptions(drop=["heat"])).columns
        ('flow', 'pressure')
    """

    time_column: str | None = None
    label_column: str | None = None
    columns: Sequence[str] | None = None
    drop: Sequence[str] = ()
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    by: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    interval: str | float | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        for field in ("columns", "drop", "missing"):
            if (names := getattr(self, field)) is not None:
                listed = [names] if isinstance(names, str | int) else names
                object.__setattr__(self, field, tuple(map(str, listed)))
        for field in ("by", "tag_column", "value_column"):
            if (names := getattr(self, field)) is not None:
                listed = names if isinstance(names, list | tuple) else [names]
                object.__setattr__(self, field, ",".join(map(str, listed)))
        self.step(dated=True)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError as error:
            raise InputError(f"unknown encoding {self.encoding!r}: give one such as cp1252") from error

    def step(self, dated: bool) -> float | None:
        """`interval` in nanoseconds or, for a time column without dates, in seconds."""
        if self.interval is None:
            return None
        text = str(self.interval)
        try:
            span = pd.Timedelta(f"{text}s" if text.replace(".", "", 1).isdecimal() else text).value
        except (ValueError, OverflowError):
            span = 0
        if span <= 0:
            raise InputError(f"--interval must be a length of time such as 30s or 5min, not {text!r}")
        return span if dated else span // 10**9 if span % 10**9 == 0 else span / 1e9
