"""What a report says and shows of an event."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxtsad.errors import InputError
from jaxtsad.events.event import LEADING_CHANNELS
from jaxtsad.events.scored_series import ScoredSeries
from jaxtsad.report.figures import draw_event
from jaxtsad.report.rendering import svg

CONTEXT_ROWS = 60
_DIGITS = 4

Account = dict[str, Any]  # A line of `result.events`, with more fields.


def period(result: ScoredSeries, first: int, last: int) -> list[str]:
    """The earlier and the later of two rows, as the input writes their times or else by number."""
    rows = (last, first) if result.series.newest_first else (first, last)
    if result.time_column is None:
        return [f"{result.first_row + row:,}" for row in rows]
    return [str(result.time_column.iloc[row]) for row in rows]


def worst_accounts(result: ScoredSeries, labels: np.ndarray | None, count: int) -> list[Account]:
    """The most severe events, each with its `rows`, their `period`, and whether one is `labelled`."""
    events = []
    for event in result.events.nlargest(count, "severity").to_dict("records"):
        first, last = event["start"] - result.first_row, event["end"] - result.first_row
        labelled = labels is not None and labels[first : last + 1].any()
        when = {"rows": range(first, last + 1), "period": period(result, first, last)}
        events.append({**event, **when, "labelled": labelled})
    return events


def expected_values(result: ScoredSeries) -> np.ndarray | None:
    """The band's or, for a result without one, the method's."""
    if result.has_band:
        return result.expected
    try:
        return result.components["expected"]
    except InputError:  # A stream's result has none.
        return None


def with_findings(result: ScoredSeries, event: Account, expected: np.ndarray | None) -> Account:
    """Adds `findings`: each leading channel's name, and what it did."""
    names = event["leading_channels"]
    return event | {
        "findings": [(name, _finding(result, event, result.columns.index(name), expected)) for name in names]
    }


def _finding(result: ScoredSeries, event: Account, channel: int, expected: np.ndarray | None) -> str:
    rows, sensors = slice(event["rows"].start, event["rows"].stop), result.rules.sensors
    if event["kind"] == "missing" and np.isfinite(result.series.values[rows, channel]).all():
        return "had no rows between these two"
    if sensors is not None and event["kind"] == "missing":
        longest = sensors.longest_gap[channel]
        return "had no reading; in training it " + (
            f"went without for at most {longest:,.0f} row(s)" if longest else "always had one"
        )
    if sensors is not None and event["kind"] == "stuck":
        held = np.nanmedian(result.series.values[rows, channel])
        longest = sensors.longest_repeat[channel]
        return f"was stuck at {held:,.7g}; in training it held a value for at most {longest:,.0f} row(s)"
    values = result.signals[rows, channel]
    if not (seen := np.isfinite(values)).any():
        return "had no reading"
    if result.has_band:
        return _against_band(result, event, channel)
    evidence = (
        result.channel_scores[rows, channel] if expected is None else np.abs(values - expected[rows, channel])
    )
    row = int(np.where(seen, evidence, -np.inf).argmax())
    pair = [values[row]] if expected is None else [values[row], expected[rows, channel][row]]
    value, *usual = _told_apart(pair)
    was = f"rose by {value} a row" if result.is_total(channel) else f"was {value}"
    return f"{was}, expected {usual[0]}" if usual else was


def _against_band(result: ScoredSeries, event: Account, channel: int) -> str:
    """Such as "fell to 290, where 940 to 1,020 was expected", at the peak or where it was furthest out."""
    rows = slice(event["rows"].start, event["rows"].stop)
    values, lower, upper = (field[rows, channel] for field in (result.signals, result.lower, result.upper))
    outside = np.nan_to_num(np.maximum(lower - values, values - upper) / (upper - lower), nan=-np.inf)
    row = event["peak"] - event["start"]
    row = (
        row
        if outside[row] > 0 and result.columns[channel] == event["leading_channels"][0]
        else outside.argmax()
    )
    value, low, high = _rounded([values[row], lower[row], upper[row]], upper[row] - lower[row])
    if result.is_total(channel):
        return f"rose by {value} a row, where {low} to {high} was expected"
    if outside[row] <= 0:
        return f"took an unusual course, though {value} was within the expected {low} to {high}"
    return f"{'fell' if values[row] < lower[row] else 'rose'} to {value}, where {low} to {high} was expected"


def _rounded(values: list[float], width: float) -> list[str]:
    """With the decimals that give a band of that width two digits."""
    decimals = int(np.clip(1 - np.floor(np.log10(width if width > 0 else 1)), 0, 12))
    return [f"{value:z,.{decimals}f}" if abs(value) < 1e15 else f"{value:.6g}" for value in values]


def _told_apart(values: list[float]) -> list[str]:
    """With enough digits to show their difference."""
    size = max(*np.abs(values), 1e-300)
    digits = max(_DIGITS, np.log10(size) + 1, np.log10(size / (np.ptp(values) or size)) + 3)
    return [f"{value:,.{int(min(digits, 15))}g}" for value in values]


def rows_around(event: Account, row_count: int) -> slice:
    rows = event["rows"]
    context = max(CONTEXT_ROWS, len(rows) // 2)
    return slice(max(rows.start - context, 0), min(rows.stop + context, row_count))


def close_up(result: ScoredSeries, event: Account, expected: np.ndarray | None) -> Markup:
    channels = [result.columns.index(name) for name in event["leading_channels"][:LEADING_CHANNELS]]
    view = rows_around(event, len(result))
    return svg(draw_event(Figure(), result, event["rows"], view, channels, expected))
