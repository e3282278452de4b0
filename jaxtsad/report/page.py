"""The report: one HTML file with inline figures, no scripts and nothing to fetch."""

import io
import os
import pathlib
import re
import warnings
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxtsad.atomic import replacing
from jaxtsad.errors import InputError
from jaxtsad.events.findings import Findings
from jaxtsad.events.runs import find_runs
from jaxtsad.metrics.evaluation import TITLES, evaluate
from jaxtsad.report import panels
from jaxtsad.report.figures import draw_event, draw_overview, labels_of, require_rows

LISTED_EVENTS = 200
PLOTTED_EVENTS = 5
CONTEXT_ROWS = 60
# Text stays text, and the same result gives the same file.
SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "jaxtsad"}


def write_report(result: Findings, path: str | os.PathLike[str], labels: Any = None) -> None:
    """Writes the report on `result` to `path`, replacing an earlier one only when it is complete.

    Args:
        labels: one for each row, or a file of them. By default the input's label column, if it had one.
            With labels the report has metrics.
    """
    require_rows(result)
    labels = labels_of(result, labels)
    events = _highest_events(result, labels)
    expected = _expected(result) if events else None
    with matplotlib.style.context(["default", SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        overview = _svg(draw_overview(Figure(), result, labels))
        views = _close_ups(events, len(result))
        plots = {rank: _event_plot(result, events[rank - 1], view, expected) for rank, view in views.items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxtsad.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": panels.number, "count": "{:,}".format, "percent": _percent}
    page = environment.get_template("page.html").render(
        result=result,
        source=pathlib.PurePath(result.series.source).name,
        period=_period(result, 0, len(result) - 1),
        colors=panels,
        overview=overview,
        events=events,
        plots=plots,
        links=[_showing(views, event["rows"]) for event in events],
        has_expected=expected is not None,
        metrics=None if labels is None else evaluate(labels, result.scores, result.flags),
        labelled_events=0 if labels is None else len(find_runs(labels)[0]),
        titles=TITLES,
    )
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")


def _percent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 0.001 else "<0.1%"


def _period(result: Findings, first: int, last: int) -> list[str]:
    """The earlier and the later of two rows, as the input writes their times or else by number."""
    rows = (last, first) if result.series.newest_first else (first, last)
    if result.time_column is None:
        return [f"{result.first_row + row:,}" for row in rows]
    return [str(result.time_column.iloc[row]) for row in rows]


def _highest_events(result: Findings, labels: np.ndarray | None) -> list[dict[str, Any]]:
    events = []
    for event in result.events.nlargest(LISTED_EVENTS, "peak_score").to_dict("records"):
        first, last = event["start"] - result.first_row, event["end"] - result.first_row
        labelled = labels is not None and labels[first : last + 1].any()
        period = _period(result, first, last)
        events.append({**event, "rows": range(first, last + 1), "period": period, "labelled": labelled})
    return events


def _expected(result: Findings) -> np.ndarray | None:
    try:
        return result.components["expected"]
    except InputError:  # A stream's result has none.
        return None


def _close_ups(events: list[dict[str, Any]], row_count: int) -> dict[int, slice]:
    """The rows to plot around the highest events, by rank, passing over events that are already shown."""
    views: dict[int, slice] = {}
    for rank, event in enumerate(events, 1):
        rows = event["rows"]
        if len(views) < PLOTTED_EVENTS and _showing(views, rows) is None:
            context = max(CONTEXT_ROWS, len(rows) // 2)
            views[rank] = slice(max(rows.start - context, 0), min(rows.stop + context, row_count))
    return views


def _showing(views: dict[int, slice], rows: range) -> int | None:
    """The rank of the first close-up that shows all of `rows`."""
    return next(
        (rank for rank, view in views.items() if view.start <= rows[0] and rows[-1] < view.stop), None
    )


def _event_plot(result: Findings, event: dict[str, Any], view: slice, expected: np.ndarray | None) -> Markup:
    channels = [result.columns.index(name) for name in event["leading_channels"]]
    return _svg(draw_event(Figure(), result, event["rows"], view, channels, expected))


def _svg(figure: Figure) -> Markup:
    """The figure as an element for the page. Matplotlib escapes its text; tenths of a point are enough."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    element = text.getvalue()[text.getvalue().index("<svg") :]
    element = re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d)\d+", r"\1", path[0]), element)
    return Markup(re.sub(r'<g id="[^"]*"', "<g", element))  # Every figure numbers its groups alike.
