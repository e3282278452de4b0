"""Runs the papers' tables. Stop it at any time: a rerun does only what is missing.

python -m benchmarks.papers d3r ddmt --tables main ablation
python -m benchmarks.papers --list
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.protocols import PICKS_EPOCH, Figures
from benchmarks.accuracy.trials import Trial
from benchmarks.papers.experiments import ADVERSARY, RESULTS, Experiment, Runs
from benchmarks.papers.plans import PAPERS
from jaxtsad.config.checking import flatten
from jaxtsad.errors import InputError, TrainingError, unknown
from jaxtsad.io.datasets import Case
from jaxtsad.metrics import adjusted_f1, evaluate

_KEPT = ("vus_pr", "auc_pr", "range_auc_pr", "event_auc_roc", "rock_auc")
_ADVERSARY_ROWS = 40


def _score_time(row: Experiment) -> dict[str, Any]:
    return {
        key: value for key, value in flatten(row.config()).items() if key.startswith(("score.", "threshold."))
    }


def _fit_of(row: Experiment) -> str:
    """What the weights depend on."""
    settings = flatten(row.config()).items() - _score_time(row).items()
    return repr((row.method, sorted(settings), row.data.dataset, row.data[2:], row.protocol == PICKS_EPOCH))


def missing(
    rows: Sequence[Experiment], runs: Runs, folder: Path | None
) -> Iterator[tuple[str, int, list[Experiment]]]:
    """A series, a seed, and the rows that one fit on them would serve."""
    fits: dict[tuple[str, str, int], dict[str, Experiment]] = {}
    for row in rows:
        done, fit = set(runs.of(row).index), _fit_of(row)
        for name in row.data.names(folder):
            for seed in row.seeds:
                if (name, seed) not in done:
                    fits.setdefault((fit, name, seed), {})[repr(row.identity())] = row
    return ((name, seed, list(served.values())) for (_, name, seed), served in fits.items())


def _adversary(case: Case, seed: int) -> Figures:
    flags = np.arange(len(case.test)) % _ADVERSARY_ROWS == 0
    figures, as_many = evaluate(case.labels, 1.0 * flags), np.random.default_rng(seed).permutation(flags)
    adjusted = {"pa_f1": adjusted_f1(case.labels, flags), "pa_f1_random": adjusted_f1(case.labels, as_many)}
    return {key: figures[key] for key in _KEPT} | adjusted


def _fit_and_measure(rows: Sequence[Experiment], case: Case, seed: int) -> Iterator[Figures]:
    first, start, trained = rows[0], time.process_time(), [(0, 0.0)]
    trial = Trial(
        first.method,
        first.config(),
        case,
        seed,
        sorted({row.protocol for row in rows} - {""}),
        on_step=lambda step: trained.append((step, time.process_time() - start)),
    )
    variants = {str(number): _score_time(row) for number, row in enumerate(rows)}
    for row, (_, figures) in zip(rows, trial.run(variants), strict=True):
        own = {key.partition(".")[2]: figures[key] for key in figures if key.startswith(f"{row.protocol}.")}
        effort = {"steps": trained[-1][0], "core_minutes": trained[-1][1] / 60}
        yield {key: figures[key] for key in _KEPT} | own | effort


def run_fit(rows: Sequence[Experiment], name: str, seed: int, runs: Runs, folder: Path | None) -> None:
    case = rows[0].data.read(name, folder, seed)
    chance = evaluate(case.labels, np.random.default_rng(seed).random(len(case.test)))
    measured = [_adversary(case, seed)] if rows[0].method == ADVERSARY else _fit_and_measure(rows, case, seed)
    for row, own in zip(rows, measured, strict=True):
        runs.add(row, name, seed, own | {f"{key}_random": chance[key] for key in _KEPT})
        print(f"{row.method}, {row.label}: {name} seed {seed}: VUS-PR {own['vus_pr']:.3f}", file=sys.stderr)


def run(options: argparse.Namespace) -> None:
    for paper in options.papers:
        if paper not in PAPERS:
            raise unknown("paper", paper, PAPERS)
    papers = {paper: PAPERS[paper] for paper in options.papers or PAPERS}
    known = dict.fromkeys(name for tables in papers.values() for name in tables)
    for name in options.tables or ():
        if name not in known:
            raise unknown("table", name, known)
    runs, folder = Runs(options.results), options.data_dir
    for paper, tables in papers.items():
        chosen = {name: tables[name].rows for name in options.tables or tables if name in tables}
        for name, rows in chosen.items():
            absent = ", ".join(sorted({row.data.dataset for row in rows if not row.data.names(folder)}))
            count = len(list(missing(rows, runs, folder)))
            print(f"{paper} {name}: {count} fits to do" + f"; no data for {absent}" * bool(absent))
        fits = list(missing([row for rows in chosen.values() for row in rows], runs, folder))
        print(f"{paper}: {len(fits)} fits in all, as its tables share some")
        for series, seed, served in () if options.list else fits:
            run_fit(served, series, seed, runs, folder)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("papers", nargs="*", help=f"of {', '.join(PAPERS)}; by default, all")
    parser.add_argument("--tables", nargs="+", help="by default, all")
    parser.add_argument("--list", action="store_true", help="only say what is left to do")
    parser.add_argument(
        "--data-dir", type=Path, help="the folder of data sets (default: JAXTSAD_DATA, or the cache)"
    )
    parser.add_argument("--results", type=Path, default=RESULTS, help="the folder of finished runs")
    try:
        run(parser.parse_args(arguments))
    except (InputError, TrainingError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
