"""The default's events against the labels of folders of series, beside plain runs of the same flags.

python -m benchmarks.accuracy.events suite/smd suite/asd suite/gcp
"""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import jaxtsad
from benchmarks.accuracy.folders import read_file, series_files
from jaxtsad.events.rules import PLAIN_RUNS
from jaxtsad.metrics import evaluate_events


def measure(path: Path) -> dict[str, dict[str, float]]:
    """The measures of one series, for each kind of rules."""
    case = read_file(path)
    detector = jaxtsad.fit(case.train, overrides={"data.exclude_labelled": False}, progress=False)
    result = detector.score(case.test, first_row=case.first_row)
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
