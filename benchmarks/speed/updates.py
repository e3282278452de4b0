"""A default model of a slowly changing service, updated every day, beside a new fit on the same rows.

python -m benchmarks.speed.updates [--days 200] [--out results.json]
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxtsad
from benchmarks.speed import timing

_DAY, _FIRST_DAYS = 96, 14
_CHANGE = 0.005  # A day.
_FAULTS = [("load", 100, 8), ("latency", 300, -8), ("memory", 500, 8)]  # In deviations of the noise.
_TIMED_UPDATES = 20


def service(first_day: int, days: int) -> pd.DataFrame:
    """Rows of whole days. Levels, swings and the hour of the peak all move slowly."""

    def one(day: int) -> pd.DataFrame:
        row = day * _DAY + np.arange(_DAY)
        moved, noise = _CHANGE * row / _DAY, np.random.default_rng(day).normal(size=(3, _DAY))
        cycle = np.sin(2 * np.pi * row / _DAY + moved)
        columns = {
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(15 * row, "min"),
            "load": (100 + 20 * cycle) * (1 + moved) + noise[0],
            "latency": 50 - 20 * moved + 5 * cycle + noise[1],
            "memory": 30 + 40 * moved + noise[2],
        }
        return pd.DataFrame(columns)

    return pd.concat(map(one, range(first_day, first_day + days)), ignore_index=True)


def _describe(detector: jaxtsad.Detector, today: int) -> dict[str, float]:
    """Its size, how many faults of the coming week it finds, and how many other events it raises."""
    rows = service(today, 7)
    for channel, first, size in _FAULTS:
        rows.loc[first : first + 11, channel] += size
    events = detector.score(rows).events
    leading = np.array([names[0] for names in events["leading_channels"]], object)
    hits = np.array([(leading == name) & (abs(events["start"] - first) <= 5) for name, first, _ in _FAULTS])
    with tempfile.TemporaryDirectory() as folder:
        detector.save(folder)
        size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
    return {"bytes": size, "found": int(hits.any(1).sum()), "other_events": int((~hits.any(0)).sum())}


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def compare(updates: int, days_each: int = 1) -> dict[str, Any]:
    """The model after `updates` of so many days each, beside the first one and a new fit."""
    first = detector = jaxtsad.fit(service(0, _FIRST_DAYS))
    today, seconds = _FIRST_DAYS + updates * days_each, []
    for day in range(_FIRST_DAYS, today, days_each):
        detector, taken = _timed(detector.update, service(day, days_each))
        seconds.append(taken)
    anew, fit_seconds = _timed(jaxtsad.fit, service(today - _FIRST_DAYS, _FIRST_DAYS))
    models = {"never_updated": first, "updated": detector, "new_fit": anew}
    return {"faults": len(_FAULTS), **{name: _describe(each, today) for name, each in models.items()}} | {
        "cpu_seconds": {
            "first_updates": statistics.median(seconds[:_TIMED_UPDATES]),
            "last_updates": statistics.median(seconds[-_TIMED_UPDATES:]),
            "new_fit": fit_seconds,
        }
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--out", type=Path, help="a JSON file")
    options = parser.parse_args()
    results = {"machine": timing.machine(), "days": options.days} | compare(options.days)
    timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
