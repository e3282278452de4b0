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

from benchmarks.accuracy.trials import Trial
from benchmarks.papers.experiments import RESULTS, Experiment, Runs
from benchmarks.papers.plans import PAPERS
from jaxtsad.config.checking import flatten
from jaxtsad.errors import InputError, TrainingError, unknown
from jaxtsad.metrics import evaluate

_KEPT = ("vus_pr", "auc_pr", "range_auc_pr", "event_auc_roc", "rock_auc")


def _score_time(row: Experiment) -> dict[str, Any]:
    return {
        key: value for key, value in flatten(row.config()).items() if key.startswith(("score.", "threshold."))
    }


def _fit_of(row: Experiment) -> str:
    """What the weights depend on."""
    settings = flatten(row.config()).items() - _score_time(row).items()
    return repr((sorted(settings), row.data.dataset, row.data[2:], row.protocol))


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


def run_fit(rows: Sequence[Experiment], name: str, seed: int, runs: Runs, folder: Path | None) -> None:
    first, start = rows[0], time.process_time()
    case, trained = first.data.read(name, folder, seed), [(0, 0.0)]
    trial = Trial(
        first.method,
        first.config(),
        case,
        seed,
        [first.protocol] if first.protocol else [],
        on_step=lambda step: trained.append((step, time.process_time() - start)),
    )
    chance = evaluate(case.labels, np.random.default_rng(seed).random(len(case.test)))
    variants = {str(number): _score_time(row) for number, row in enumerate(rows)}
    for row, (_, figures) in zip(rows, trial.run(variants), strict=True):
        kept = {key.rpartition(".")[2]: value for key, value in figures.items() if key in _KEPT or "." in key}
        kept |= {f"{key}_random": chance[key] for key in _KEPT}
        effort = {"steps": trained[-1][0], "core_minutes": trained[-1][1] / 60}
        runs.add(row, name, seed, kept | effort)
        print(f"{row.method}, {row.label}: {name} seed {seed}: VUS-PR {kept['vus_pr']:.3f}", file=sys.stderr)


def run(options: argparse.Namespace) -> None:
    for paper in options.papers:
        if paper not in PAPERS:
            raise unknown("paper", paper, PAPERS)
    papers = {paper: PAPERS[paper] for paper in options.papers or PAPERS}
    known = dict.fromkeys(name for tables in papers.values() for name in tables)
    for name in options.tables or ():
        if name not in known:
            raise unknown("table", name, known)
    for paper, tables in papers.items():
        runs = Runs(options.results)
        for name in (name for name in options.tables or tables if name in tables):
            rows = tables[name].rows
            fits = list(missing(rows, runs, options.data_dir))
            absent = sorted({row.data.dataset for row in rows if not row.data.names(options.data_dir)})
            print(
                f"{paper} {name}: {len(fits)} fits to do"
                + f"; no data for {', '.join(absent)}" * bool(absent)
            )
            for series, seed, served in () if options.list else fits:
                run_fit(served, series, seed, runs, options.data_dir)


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
