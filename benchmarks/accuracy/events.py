"""A detector's events against the labels: how many are right, and how soon a stream tells of them."""

from typing import Any

import numpy as np

from benchmarks.accuracy.folders import FileCase
from jaxtsad import Detector, Result
from jaxtsad.errors import InputError
from jaxtsad.events.runs import find_runs
from jaxtsad.io.datasets import Case
from jaxtsad.metrics import evaluate_events

PROMPT_ROWS = 10
# After a stretch begins, rows are pushed singly and then in sixteens. So a long delay is rounded up.
_PUSH_ENDS = np.array([*range(16), *range(16, 257, 16)])


def event_figures(detector: Any, result: Result, case: Case, seed: int) -> dict[str, float]:
    return evaluate_events(case.labels, result.events)


def stream_delays(detector: Detector, case: Case) -> np.ndarray:
    """For each labelled stretch that an event touches: the rows from its start to the push that opened one.

    An event that was open already has a delay of 0.
    """
    starts, stops = find_runs(case.labels)
    rows = len(case.labels)
    ends = np.unique(np.append(starts[:, None] + _PUSH_ENDS, rows).clip(1, rows)).tolist()
    stream = detector.stream(first_row=case.first_row if isinstance(case, FileCase) else None, events=True)
    told = [
        (end - 1, record)
        for first, end in zip([0, *ends], ends, strict=False)
        for record in stream.push(case.test[first:end]).changes
    ]
    told += [(rows - 1, record) for record in stream.flush().changes]
    opened = {record["id"]: row for row, record in told if record["event"] == "open"}
    events = [record for _, record in told if record["event"] == "closed"]
    delays = []
    for start, stop in zip(starts, stops, strict=True):
        if touching := [opened[one["id"]] for one in events if one["start"] < stop and one["end"] >= start]:
            delays.append(max(min(touching) - start, 0))
    return np.array(delays)


def delay_figures(detector: Any, result: Result, case: Case, seed: int) -> dict[str, float]:
    """The median delay, the stretches found, and those of them found within `PROMPT_ROWS`."""
    if not isinstance(detector, Detector):
        raise InputError("the delay protocol needs a stream, which a baseline does not have")
    delays = stream_delays(detector, case)
    median = float(np.median(delays)) if len(delays) else np.nan
    return {"median": median, "found": len(delays), "prompt": int(np.sum(delays <= PROMPT_ROWS))}
