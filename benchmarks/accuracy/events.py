"""A detector's events against the labels: how many are right, and how soon a stream tells of them.

As a command, it compares the default's events with plain runs of flagged rows:

python -m benchmarks.accuracy.events suite/smd suite/asd suite/gcp
"""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.accuracy.folders import FileCase, read_file, series_files
from jaxtsad import Detector, Result, fit
from jaxtsad.errors import InputError
from jaxtsad.events.rules import PLAIN_RUNS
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


def measure(path: Path) -> dict[str, dict[str, float]]:
    """The measures of one series, for each kind of rules."""
    case = read_file(path)
    result = fit(case.train, progress=False).score(case.test, first_row=case.first_row)
    tables = {"events": result.events, "plain runs": dataclasses.replace(result, rules=PLAIN_RUNS).events}
    return {name: evaluate_events(case.labels, events) for name, events in tables.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", help="of TSB-AD's CSV files, or of .npz files")
    parser.add_argument("--data-dir", type=Path, help="where they are (default: JAXTSAD_DATA, or the cache)")
    given, rows = parser.parse_args(arguments), []
    for folder in given.folders:
        if not (files := series_files(folder, given.data_dir)):
            parser.error(f"{folder} holds no series")
        for path in files.values():
            rows += [{"folder": folder, "rules": name, **figures} for name, figures in measure(path).items()]
    print(pd.DataFrame(rows).groupby(["folder", "rules"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
