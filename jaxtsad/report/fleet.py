"""The report on many machines."""

import os
import pathlib
from collections.abc import Mapping
from typing import Any

from jaxtsad.errors import InputError
from jaxtsad.events.runs import find_runs
from jaxtsad.events.scored_series import ScoredSeries
from jaxtsad.metrics.alarms import evaluate_events
from jaxtsad.report import event_details
from jaxtsad.report.figures import labels_of
from jaxtsad.report.rendering import drawing, write_page

DETAILED_MEMBERS = 10
LISTED_EVENTS = 10


def write_fleet_report(
    results: Mapping[Any, ScoredSeries],
    path: str | os.PathLike[str],
    labels: Mapping[Any, Any] | None = None,
    by: str = "machine",
) -> None:
    """Writes one HTML file that ranks the machines by their worst event, and shows the first ten.

    Args:
        results: each machine's, by its name.
        labels: each machine's, by its name. By default its input's label column, if it had one.
        by: the heading above the names.
    """
    if not results:
        raise InputError("a report needs the result of at least one machine")
    members = [_summary(name, result, (labels or {}).get(name)) for name, result in results.items()]
    members.sort(key=lambda member: -member["worst"]["severity"] if member["worst"] else 0)
    troubled = [member for member in members if member["worst"]]
    with drawing():
        details = [_detail(member["result"], member["labels"]) for member in troubled[:DETAILED_MEMBERS]]
    source = next(iter(results.values())).series.source.partition(f", {by} ")[0]
    write_page(
        "fleet.html",
        path,
        source=pathlib.PurePath(source).name,
        by=by,
        members=members,
        troubled=len(troubled),
        details=details,
        labelled=any(member["labels"] is not None for member in members),
    )


def _summary(name: Any, result: ScoredSeries, labels: Any) -> dict[str, Any]:
    labels, found = labels_of(result, labels), ""
    if labels is not None and (stretches := len(find_runs(labels)[0])):
        measures = evaluate_events(labels, result.events[["start", "end"]] - result.first_row)
        found = f"{round(measures['stretches_found'] * stretches):,} of {stretches:,}"
    return {
        "name": str(name),
        "result": result,
        "dated": result.time_column is not None,
        "labels": labels,
        "found": found,
        "worst": next(iter(event_details.worst_accounts(result, labels, 1)), None),
    }


def _detail(result: ScoredSeries, labels: Any) -> dict[str, Any]:
    events = event_details.worst_accounts(result, labels, LISTED_EVENTS)
    expected = event_details.expected_values(result)
    return {
        "events": [event_details.with_findings(result, event, expected) for event in events],
        "plot": event_details.close_up(result, events[0], expected),
        "has_expected": expected is not None,
    }
