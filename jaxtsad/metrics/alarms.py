"""How well a list of events matches the labelled stretches."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtsad.errors import InputError
from jaxtsad.events.runs import covered, find_runs
from jaxtsad.metrics.inputs import as_marks
from jaxtsad.metrics.pointwise import ratio

EVENT_TITLES = {
    "event_f1": "Event F1",
    "event_precision": "Events that touch a stretch",
    "stretches_found": "Labelled stretches found",
    "normal_rows_in_events": "Normal rows inside events",
    "events_per_stretch": "Events for each stretch found",
}


def evaluate_events(labels: ArrayLike, events: pd.DataFrame | ArrayLike) -> dict[str, float]:
    """Measures events against the stretches of labelled rows. They touch if they share a row.

    One endless event has an `event_f1` of 1, so read it with `normal_rows_in_events`.

    Args:
        labels: (rows,) 1 for an anomalous row, else 0.
        events: `result.events`, or (events, 2) first and last rows. They may overlap.

    Returns:
        The metrics that `EVENT_TITLES` names, in its order.

    Examples:
        >>> jaxtsad.metrics.evaluate_events([0, 1, 1, 0, 0, 0], [(2, 3), (5, 5)])["event_precision"]
        0.5
    """
    labels = as_marks("labels", labels)
    firsts, lasts = _spans(events, len(labels))
    starts, stops = find_runs(labels)
    labelled_before = np.concatenate([[0], labels.cumsum()])
    precision = ratio(np.sum(labelled_before[lasts + 1] > labelled_before[firsts]), len(firsts))
    touching = np.sort(firsts).searchsorted(stops) - np.sort(lasts).searchsorted(starts)
    found = ratio(np.count_nonzero(touching), len(starts))
    inside = covered(firsts, lasts + 1, len(labels))
    return {
        "event_f1": float(ratio(2 * precision * found, precision + found)),
        "event_precision": float(precision),
        "stretches_found": float(found),
        "normal_rows_in_events": float(ratio(np.sum(inside & ~labels), np.sum(~labels))),
        "events_per_stretch": float(ratio(touching.sum(), np.count_nonzero(touching))),
    }


def _spans(events: pd.DataFrame | ArrayLike, rows: int) -> tuple[np.ndarray, np.ndarray]:
    wanted = "events must be a table with `start` and `end`, or pairs of a first and a last row"
    try:
        spans = np.asarray(events[["start", "end"]] if isinstance(events, pd.DataFrame) else events, float)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if len(spans := np.atleast_1d(spans)) and (spans.shape[1:] != (2,) or (spans != spans.round()).any()):
        raise InputError(wanted)
    firsts, lasts = spans.reshape(-1, 2).T
    if (wrong := (firsts < 0) | (lasts < firsts) | (lasts >= rows)).any():
        first, last = firsts[wrong][0], lasts[wrong][0]
        raise InputError(
            f"the event from row {first:.0f} to {last:.0f} is not within the {rows:,} labelled rows"
        )
    return firsts.astype(np.int64), lasts.astype(np.int64)
