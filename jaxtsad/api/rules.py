"""Giving a model an operator's rules, and keeping its quiet periods out of what it learns."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.events.operator_rules.parsing import OperatorRules, parse_rules
from jaxtsad.io import Entities


def checked_rules(text: str, columns: Sequence[str], dated: bool, events: Any) -> OperatorRules | None:
    """The rules in `text`. Raises `InputError` unless they can act on such a model's `events`."""
    rules = parse_rules(text, columns)
    if rules is not None and rules.quiet and not dated:
        raise InputError("quiet periods need times, and the training rows have none: fit on rows with dates")
    if rules is not None and not (events.band and events.margin):
        raise InputError(
            "rules act on the band: set events.band=true and events.margin above 0, or give no rules"
        )
    return rules


def without_quiet_periods(segments: Sequence[Any], rules: OperatorRules | None) -> list[Any]:
    """Each `Series` or `Entities` with its quiet rows excluded, and other quiet cells emptied."""
    if rules is None or not rules.quiet:
        return list(segments)

    def hushed(series: Series) -> Series:
        if series.times is None:
            return series
        quiet = rules.quiet_cells(series.times, series.utc_offsets)
        rows = np.asarray(quiet.all(1))
        quiet[rows] = False
        values = np.where(quiet, np.nan, series.values) if quiet.any() else series.values
        excluded = rows if series.excluded is None else rows | series.excluded
        return dataclasses.replace(series, values=values, excluded=excluded)

    return [
        dataclasses.replace(table, series={name: hushed(own) for name, own in table.items()})
        if isinstance(table, Entities)
        else hushed(table)
        for table in segments
    ]
