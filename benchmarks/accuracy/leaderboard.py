"""Writes the columns of TSB-AD's leaderboard for a folder of its files.

    python -m benchmarks.accuracy.leaderboard suite/tsb-u --out jaxtsad.csv

By TSB-AD's protocol, each of the five F-scores is the best over thresholds, which the test labels pick.
A run that is stopped goes on from the files that `--out` holds.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import jaxtsad
from benchmarks.accuracy.folders import read_file, series_files
from jaxtsad.events.runs import find_runs
from jaxtsad.methods.registry import DEFAULT_METHOD, METHODS
from jaxtsad.metrics import adjusted_f1, evaluate
from jaxtsad.metrics.affiliation import affiliation_metrics
from jaxtsad.metrics.pointwise import f1_of_counts, ratio
from jaxtsad.runtime.compilation import enable_cache
from jaxtsad.storage.atomic import replacing

_AREAS = {"AUC-PR": "auc_pr", "AUC-ROC": "auc_roc", "VUS-PR": "vus_pr", "VUS-ROC": "vus_roc"}
_THRESHOLDS = 100
_EXISTENCE = 0.2  # The part of a range's recall that touching it earns.


def _harmonic_mean(first: float, second: float) -> float:
    return float(ratio(2 * first * second, first + second))


def _range_recall(wanted: np.ndarray, given: np.ndarray, existence: float) -> float:
    """Of Tatbul et al. (2018): each run's covered share, divided by the number of runs that cover it."""
    starts, stops = find_runs(wanted)
    given_starts, given_stops = find_runs(given)
    before = np.append(0, given.cumsum())
    covered = (before[stops] - before[starts]) / (stops - starts)
    pieces = given_starts.searchsorted(stops) - given_stops.searchsorted(starts, "right")
    rewards = existence * (pieces > 0) + (1 - existence) * ratio(covered, pieces)
    return float(ratio(rewards.sum(), len(starts)))


def _f_scores(labels: np.ndarray, flags: np.ndarray) -> dict[str, float]:
    precision = float(ratio(np.sum(flags & labels), flags.sum()))
    return {
        "PA-F1": adjusted_f1(labels, flags),
        "Event-based-F1": _harmonic_mean(_range_recall(labels, flags, 1), precision),
        "R-based-F1": _harmonic_mean(
            _range_recall(labels, flags, _EXISTENCE), _range_recall(flags, labels, 0)
        ),
        "Affiliation-F": affiliation_metrics(labels, flags)["affiliation_f1"],
    }


def _best_f1(labels: np.ndarray, scores: np.ndarray) -> float:
    order = np.argsort(-scores)
    last_of_ties = np.append(np.diff(scores[order]) != 0, True)
    hits, false_alarms = (marks[order].cumsum()[last_of_ties] for marks in (labels, ~labels))
    return float(f1_of_counts(hits, false_alarms, labels.sum()).max())


def columns(labels: np.ndarray, scores: np.ndarray, buffer: int) -> dict[str, float]:
    """The leaderboard's figures for (rows,) labels and scores."""
    areas = evaluate(labels, scores, window=buffer)
    thresholds = np.linspace(scores.min(), scores.max(), _THRESHOLDS)
    best = pd.DataFrame([_f_scores(labels, scores > threshold) for threshold in thresholds]).max()
    return {title: areas[key] for title, key in _AREAS.items()} | {
        "Standard-F1": _best_f1(labels, scores),
        **best.to_dict(),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", help="of TSB-AD's CSV files, or of .npz files")
    parser.add_argument("--data-dir", type=Path, help="where it is (default: JAXTSAD_DATA, or the cache)")
    parser.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD)
    parser.add_argument("--out", type=Path, required=True, help="the CSV file to write")
    options = parser.parse_args(arguments)
    if not (files := series_files(options.folder, options.data_dir)):
        parser.error(f"{options.folder} holds no series")
    lines = pd.read_csv(options.out).to_dict("records") if options.out.exists() else []
    for path in files.values():
        if any(line["file"] == path.name for line in lines):
            continue
        case, start = read_file(path), time.perf_counter()
        scores = jaxtsad.run_tsb_ad(case.train.values, case.test.values, method=options.method)
        seconds = time.perf_counter() - start
        lines.append({"file": path.name, "Time": seconds, **columns(case.labels, scores, case.buffer)})
        with replacing(options.out) as partial:
            pd.DataFrame(lines).to_csv(partial, index=False)
        print(f"{path.name}: VUS-PR {lines[-1]['VUS-PR']:.3f}", file=sys.stderr)
    print(pd.DataFrame(lines).mean(numeric_only=True).round(3).to_string())


if __name__ == "__main__":
    enable_cache()
    main()
