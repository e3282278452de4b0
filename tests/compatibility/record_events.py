"""Adds to each fixture the events that its own release gives. It uses only names that every release has.

    PYTHONPATH=RELEASE:RELEASE/kernels python tests/compatibility/record_events.py FIXTURE...

`RELEASE` is the unpacked `git archive` of the release that wrote those fixtures.
"""

import json
import pathlib
import sys

import numpy as np

import jaxtsad

COLUMNS = ("start", "end", "peak", "kind", "leading_channels")


def with_faults(test):
    """A fixture's rows twice over, with a shifted stretch beside their spikes."""
    values = np.concatenate([test, test])
    values[180:200, 0] += 4
    return values


def events_of(folder):
    with np.load(folder / "expected.npz") as saved:
        events = jaxtsad.load(folder / "model").score(with_faults(saved["test"])).events
    return json.loads(events[[name for name in COLUMNS if name in events]].to_json(orient="records"))


if __name__ == "__main__":
    for folder in map(pathlib.Path, sys.argv[1:]):
        text = json.dumps(events_of(folder))
        with (folder / "events.json").open("x") as file:  # A released fixture never changes.
            file.write(text + "\n")
