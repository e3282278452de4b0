"""Rewrites the tables of docs/accuracy.md from the accuracy benchmark's JSON files.

python -m benchmarks.tables [--results benchmarks/results] [--page docs/accuracy.md]
"""

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

if not __package__:
    sys.path[0] = str(Path(__file__).parents[1])

import pandas as pd

from benchmarks.baselines import BASELINES
from benchmarks.published import PUBLISHED, SERIES_IN_SET
from benchmarks.records import DEFAULT_VARIANT, Record, mean_figures, plain, read_record
from jaxtsad.atomic import replacing
from jaxtsad.config.checking import flatten
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.registry import METHODS
from jaxtsad.metrics.evaluation import TITLES

_ROOT = Path(__file__).parents[1]
RESULTS = _ROOT / "benchmarks/results"
SAMPLER_KEYS = {"score.sampler", "score.sampler_steps"}
_MARKED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SHARES = ("false_alarm_rate", "event_recall")
_TOLERANCE = 0.03
_ABSENT = "not run"


class Entry(NamedTuple):
    """A method under one set of settings on one data set, with its runs from every file."""

    method: str
    dataset: str
    preset: str
    changes: dict[str, Any]
    variant: str
    settings: dict[str, Any]
    runs: pd.DataFrame

    @property
    def stock(self) -> bool:
        """Whether its weights are those that a user gets with no options."""
        return self.preset in ("fast", "") and not self.changes

    @property
    def sampling(self) -> str:
        settings, steps = self.settings, self.settings["score.sampler_steps"]
        start = "pure noise" if settings["score.start"] == "noise" else "the window"
        return f"{settings['score.sampler']}, {f'{steps}-step' if steps else 'every step'}, from {start}"

    def changed_from(self, default: "Entry") -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if default.settings.get(key) != value}


def read_entries(folder: Path) -> list[Entry]:
    """The entries of the files below `folder`. Other benchmarks' files and contaminated runs are left out."""
    entries: dict[str, Entry] = {}
    for path in sorted(folder.rglob("*.json")):
        if not {"runs", "variants"} <= set(json.loads(path.read_text())):
            continue
        record = read_record(path)
        _warn_if_outdated(record, path)
        for variant in () if record.contamination else {run["variant"]: None for run in record.runs}:
            fields = (record.method, record.dataset, record.preset, record.changes, variant)
            key, runs = repr((*fields, record.variants[variant])), record.table(variant)
            runs = entries[key].runs.combine_first(runs) if key in entries else runs
            entries[key] = Entry(*fields, record.settings | record.variants[variant], runs)
    order = [*METHODS, *BASELINES]
    return sorted(entries.values(), key=lambda entry: order.index(entry.method))


def _warn_if_outdated(record: Record, path: Path) -> None:
    if record.method in METHODS:
        now = plain(flatten(get_config(record.method, record.preset))) | record.changes
        if moved := [key for key, value in record.settings.items() if now.get(key) != value]:
            print(
                f"warning: since {path} was made, the preset has changed in {', '.join(moved)}",
                file=sys.stderr,
            )


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def _figure(runs: pd.DataFrame, name: str) -> str:
    value = mean_figures(runs)[name]
    return f"{value:.1%}" if name in _SHARES else f"{value:.3f}"


def _extent(runs: pd.DataFrame) -> str:
    """Series x seeds."""
    seeds = runs.groupby("series").size()
    return f"{len(seeds)}x{seeds.min()}" + (f"-{seeds.max()}" if seeds.nunique() > 1 else "")


def _by_method(entries: Sequence[Entry], datasets: Sequence[str], figures: Sequence[str]) -> str:
    """Every method as it comes, then each baseline's variants. A mean over fewer series is starred."""
    found: dict[str, dict[str, pd.DataFrame]] = {f"`{method}`": {} for method in METHODS}
    most = dict.fromkeys(datasets, 0)
    for entry in entries:
        plain_run = entry.variant == DEFAULT_VARIANT
        if entry.stock and entry.dataset in datasets and (plain_run or entry.method in BASELINES):
            name = f"`{entry.method}`" + ("" if plain_run else f", {entry.variant}")
            found.setdefault(name, {})[entry.dataset] = entry.runs
            most[entry.dataset] = max(most[entry.dataset], len(entry.runs.groupby("series")))

    def cell(runs: pd.DataFrame | None, dataset: str, figure: str) -> str:
        if runs is None:
            return _ABSENT
        return _figure(runs, figure) + ("\\*" if len(runs.groupby("series")) < most[dataset] else "")

    columns = [(dataset, figure) for dataset in datasets for figure in figures]
    rows = [
        [
            name,
            *(cell(sets.get(dataset), dataset, figure) for dataset, figure in columns),
            ", ".join(_extent(sets[dataset]) if dataset in sets else "0" for dataset in datasets),
        ]
        for name, sets in found.items()
    ]
    titles = [f"{dataset.upper()} {TITLES[figure]}" for dataset, figure in columns]
    return _markdown(["Detector", *titles, "Series x seeds"], rows)


def _differences(entry: Entry, runs: pd.DataFrame, whole_set: bool) -> str:
    notes = [f"`{entry.preset}` preset"]
    if sections := sorted({f"`{key.partition('.')[0]}`" for key in entry.changes}):
        notes[0] += f" with other {', '.join(sections)} settings"
    if entry.method in ("ddmt", "deanomaly"):
        notes.append(entry.sampling)
    series, seeds = len(runs.groupby("series")), len(runs.groupby("seed"))
    if whole_set and series < SERIES_IN_SET[entry.dataset]:
        notes.append(f"{series} of {SERIES_IN_SET[entry.dataset]} series")
    return "; ".join([*notes, f"{seeds} seed{'s' * (seeds > 1)}"])


def _papers(entries: Sequence[Entry]) -> str:
    rows = []
    for paper in PUBLISHED:
        title = TITLES[paper.figure.rpartition(".")[2]]
        start, ours = (
            [f"`{paper.method}`", paper.series or paper.dataset.upper(), title, f"{paper.value:.3f}"],
            [],
        )
        for entry in entries:
            from_noise = entry.method in ("ddmt", "deanomaly") and entry.settings["score.start"] == "noise"
            shown = entry.variant == DEFAULT_VARIANT or from_noise
            if not (shown and entry[:2] == paper[:2] and paper.figure in entry.runs):
                continue
            runs = entry.runs.dropna(subset=paper.figure)
            runs = runs[runs.index.get_level_values("series") == paper.series] if paper.series else runs
            if len(runs):
                random = _figure(runs, name) if (name := f"{paper.figure}_random") in runs else ""
                reached = mean_figures(runs)[paper.figure] >= paper.value - max(_TOLERANCE, paper.deviation)
                verdict = "yes" if reached else "**no**"
                ours.append(
                    [
                        _figure(runs, paper.figure),
                        random,
                        verdict,
                        _differences(entry, runs, not paper.series),
                    ]
                )
        rows += [start + cells for cells in ours or [[_ABSENT, "", "", ""]]]
    return _markdown(["Method", "Data", "Figure", "Paper", "Ours", "Random", "Reached", "What differs"], rows)


def _variants(entries: Sequence[Entry], differs: Callable[[dict[str, Any]], bool]) -> str:
    """Each variant whose changed settings pass `differs`, after its default, on the runs that both have."""

    def rows() -> Iterator[list[str]]:
        for default in (entry for entry in entries if entry.variant == DEFAULT_VARIANT):
            for other in (entry for entry in entries if entry[:4] == default[:4]):
                shared = default.runs.index.intersection(other.runs.index)
                if differs(other.changed_from(default)) and len(shared):
                    pair = (default.runs.loc[shared], other.runs.loc[shared])
                    yield [
                        f"`{default.method}`" + ("" if default.stock else f" (`{default.preset}`, changed)"),
                        f"{default.dataset.upper()}, {_extent(pair[0])}",
                        default.sampling,
                        other.sampling,
                        *(" / ".join(_figure(runs, name) for runs in pair) for name in ("vus_pr", "auc_pr")),
                    ]

    header = ["Method", "Data, series x seeds", "Default", "Other", "VUS-PR, default / other", "AUC-PR"]
    return _markdown(header, rows())


def _is_full_chain(changed: dict[str, Any]) -> bool:
    return changed.get("score.sampler_steps") == 0 and changed.keys() <= SAMPLER_KEYS


TABLES: dict[str, Callable[[Sequence[Entry]], str]] = {
    "scores": lambda entries: _by_method(entries, ("smd", "asd", "msl"), ("vus_pr", "auc_pr")),
    "alarms": lambda entries: _by_method(entries, ("smd", "asd"), ("affiliation_f1", *_SHARES)),
    "papers": _papers,
    "starts": lambda entries: _variants(entries, lambda changed: "score.start" in changed),
    "steps": lambda entries: _variants(entries, _is_full_chain),
}


def rewrite(page: str, entries: Sequence[Entry]) -> str:
    """`page` with a new table between each `<!-- table: NAME -->` and `<!-- end -->`."""
    return _MARKED.sub(lambda match: f"{match[1]}\n{TABLES[match[2]](entries)}\n{match[3]}", page)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--page", type=Path, default=_ROOT / "docs/accuracy.md")
    options = parser.parse_args(arguments)
    entries = read_entries(options.results)
    if not entries or not options.page.is_file():
        parser.error(f"{options.page}: no such file" if entries else f"{options.results} holds no results")
    page = rewrite(options.page.read_text(), entries)
    with replacing(options.page) as partial:
        partial.write_text(page)


if __name__ == "__main__":
    main()
