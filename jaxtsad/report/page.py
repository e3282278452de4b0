"""The report on one series."""

import os
import pathlib
from typing import Any

from matplotlib.figure import Figure

from jaxtsad.events.runs import find_runs
from jaxtsad.events.scored_series import ScoredSeries
from jaxtsad.metrics.alarms import EVENT_TITLES, evaluate_events
from jaxtsad.metrics.evaluation import TITLES, evaluate
from jaxtsad.report import event_details
from jaxtsad.report.figures import draw_overview, labels_of, require_rows
from jaxtsad.report.rendering import drawing, svg, write_page

LISTED_EVENTS = 200
PLOTTED_EVENTS = 5


def write_report(result: ScoredSeries, path: str | os.PathLike[str], labels: Any = None) -> None:
    """Writes the report on `result` to `path`, replacing an earlier one only when it is complete.

    Args:
        labels: one for each row, or a file of them. By default the input's label column, if it had one.
            With labels the report has metrics.
    """
    require_rows(result)
    labels = labels_of(result, labels)
    events = event_details.worst_accounts(result, labels, LISTED_EVENTS)
    expected = event_details.expected_values(result) if events else None
    views, metrics = _close_ups(events, len(result)), None
    with drawing():
        overview = svg(draw_overview(Figure(), result, labels))
        plots = {rank: event_details.close_up(result, events[rank - 1], expected) for rank in views}
    if labels is not None:
        spans = result.events[["start", "end"]] - result.first_row
        metrics = evaluate(labels, result.scores, result.flags) | evaluate_events(labels, spans)
    write_page(
        "page.html",
        path,
        result=result,
        source=pathlib.PurePath(result.series.source).name,
        period=event_details.period(result, 0, len(result) - 1),
        dated=result.time_column is not None,
        overview=overview,
        events=[event_details.with_findings(result, event, expected) for event in events],
        plots=plots,
        links=[_showing(views, event["rows"]) for event in events],
        has_expected=expected is not None,
        metrics=metrics,
        labelled_events=0 if labels is None else len(find_runs(labels)[0]),
        titles=TITLES | EVENT_TITLES,
        event_measures=list(EVENT_TITLES),
    )


def _close_ups(events: list[event_details.Account], row_count: int) -> dict[int, slice]:
    """The rows to plot around the worst events, by rank, passing over events that are already shown."""
    views: dict[int, slice] = {}
    for rank, event in enumerate(events, 1):
        if len(views) < PLOTTED_EVENTS and _showing(views, event["rows"]) is None:
            views[rank] = event_details.rows_around(event, row_count)
    return views


def _showing(views: dict[int, slice], rows: range) -> int | None:
    """The rank of the first close-up that shows all of `rows`."""
    return next(
        (rank for rank, view in views.items() if view.start <= rows[0] and rows[-1] < view.stop), None
    )
