"""What a report says and shows of an event."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxtsad.errors import InputError
from jaxtsad.events.score_events import LEADING_CHANNELS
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
    evidence = (
        result.channel_scores[rows, channel] if expected is None else np.abs(values - expected[rows, channel])
    )
    row = int(np.where(seen, evidence, -np.inf).argmax())
    pair = [values[row]] if expected is None else [values[row], expected[rows, channel][row]]
    value, *usual = _told_apart(pair)
    was = f"rose by {value} a row" if result.is_total(channel) else f"was {value}"
    return f"{was}, expected {usual[0]}" if usual else was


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
