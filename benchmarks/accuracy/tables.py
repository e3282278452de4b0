"""Rewrites the tables of docs/accuracy.md and docs/onestep.md from the accuracy benchmark's JSON files.

python -m benchmarks.accuracy.tables [--results benchmarks/results] [--page FILE...]
"""

import argparse
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.accuracy.baselines import BASELINES
from benchmarks.accuracy.events import PROMPT_ROWS
from benchmarks.accuracy.records import DEFAULT_VARIANT, Record, mean_figures, plain, read_records
from jaxtsad.config.checking import flatten
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.registry import DEFAULT_METHOD, METHODS
from jaxtsad.metrics.evaluation import TITLES
from jaxtsad.storage.atomic import replacing

_ROOT = Path(__file__).parents[2]
RESULTS = _ROOT / "benchmarks/results"
SAMPLER_KEYS = {"score.sampler", "score.sampler_steps"}
_MARKED = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SHARES = ("false_alarm_rate", "event_recall")
SUITE = ("tsb-u", "msl", "smd", "asd", "gcp", "other")
SERVERS = ("smd", "asd", "gcp")
_HELD_OUT = ("msl", "other")  # The papers' presets were tuned on `SERVERS` before these were scored.
PAPER_METHODS = [name for name in METHODS if name != DEFAULT_METHOD]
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

    def changed_from(self, default: "Entry") -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if default.settings.get(key) != value}


def read_entries(folder: Path) -> list[Entry]:
    """The entries of the files below `folder`. Other benchmarks' files and contaminated runs are left out."""
    entries: dict[str, Entry] = {}
    for record in _records_below(folder):
        _warn_if_outdated(record)
        for variant in () if record.contamination else {run["variant"]: None for run in record.runs}:
            fields = (record.method, record.dataset, record.preset, record.changes, variant)
            key, runs = repr((*fields, record.variants[variant])), record.table(variant)
            runs = entries[key].runs.combine_first(runs) if key in entries else runs
            entries[key] = Entry(*fields, record.settings | record.variants[variant], runs)
    order = [*METHODS, *BASELINES]
    return sorted(entries.values(), key=lambda entry: order.index(entry.method))


def _records_below(folder: Path) -> list[Record]:
    records = []
    for path in sorted(folder.rglob("*.json")):
        if '"variants"' in path.read_text():
            records += read_records(path)
    return records


def _warn_if_outdated(record: Record) -> None:
    if record.method in METHODS:
        now = plain(flatten(get_config(record.method, record.preset))) | record.changes
        if moved := [key for key, value in record.settings.items() if now.get(key) != value]:
            print(
                f"warning: since {record.method} ran on {record.dataset}, "
                f"the preset has changed in {', '.join(moved)}",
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
    """The default as it comes, then each baseline's variants. A mean over fewer series is starred."""
    found: dict[str, dict[str, pd.DataFrame]] = {f"`{DEFAULT_METHOD}`": {}}
    most = dict.fromkeys(datasets, 0)
    for entry in entries:
        plain_run = entry.variant == DEFAULT_VARIANT
        shown = entry.method in BASELINES or (plain_run and entry.method == DEFAULT_METHOD)
        if entry.stock and entry.dataset in datasets and shown:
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


def _on_suite(entries: Sequence[Entry], name_of: Callable[[Entry], str | None], title: str) -> str:
    """A line for each name, with VUS-PR and AUC-PR on each set, from the name's entry that is best there."""
    found: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for entry in entries:
        folder, _, own = entry.dataset.partition("/")
        if folder == "suite" and (name := name_of(entry)):
            means = mean_figures(entry.runs)
            found.setdefault(name, {}).setdefault(own, []).append((means["vus_pr"], means["auc_pr"]))

    def cells(sets: dict[str, list[tuple[float, float]]]) -> list[str]:
        best = [max(sets[own]) if own in sets else None for own in SUITE]
        mean = f"{sum(pair[0] for pair in best if pair) / len(SUITE):.3f}" if all(best) else ""
        return [*("{:.3f} / {:.3f}".format(*pair) if pair else _ABSENT for pair in best), mean]

    header = [title, *(f"`{own}`" for own in SUITE), "Mean VUS-PR"]
    return _markdown(header, ([name, *cells(sets)] for name, sets in found.items()))


def _detector_name(entry: Entry) -> str | None:
    return f"`{entry.method}`" if entry.stock and entry.method not in PAPER_METHODS else None


def _change_name(entry: Entry) -> str | None:
    if entry.method != DEFAULT_METHOD or entry.stock or entry.variant != DEFAULT_VARIANT:
        return None
    texts = {key: str(value).strip("[]").replace(" ", "") for key, value in entry.changes.items()}
    return ", ".join(f"`{key}={text}`" for key, text in texts.items())


def _stock_runs(entries: Sequence[Entry], method: str, dataset: str, **changes: Any) -> pd.DataFrame:
    """The `fast` preset's runs under just these changes; none if there are none."""
    wanted = (method, dataset, "fast", DEFAULT_VARIANT, changes)
    found = (one.runs for one in entries if (*one[:3], one.variant, one.changes) == wanted)
    return next(found, pd.DataFrame())


def _mean(runs: pd.DataFrame, figure: str) -> float:
    return mean_figures(runs)[figure] if figure in runs else np.nan


def _cells(values: Iterable[float], formats: Iterable[str]) -> list[str]:
    return ["" if np.isnan(value) else format(value, own) for value, own in zip(values, formats, strict=True)]


def _events(entries: Sequence[Entry]) -> str:
    columns = {
        "Event F1": ".3f",
        "On the tuning half": ".3f",
        "On the other half": ".3f",
        "Events that are right": ".0%",
        "Stretches found": ".0%",
        "Normal rows in events": ".1%",
        f"Of those found, with a delay of at most {PROMPT_ROWS} rows": ".0%",
    }
    shares, rows = ("event_precision", "stretches_found", "normal_rows_in_events"), {}
    for name in SUITE:
        runs = _stock_runs(entries, DEFAULT_METHOD, f"suite/{name}")
        rows[f"`{name}`"] = [
            *(_mean(part, "events.event_f1") for part in (runs, runs[::2], runs[1::2])),
            *(_mean(runs, f"events.{share}") for share in shares),
            _mean(runs, "delay.prompt") / _mean(runs, "delay.found"),
        ]
    rows["Mean"] = np.mean(list(rows.values()), 0).tolist()
    return _markdown(
        ["Set", *columns], ([name, *_cells(row, columns.values())] for name, row in rows.items())
    )


def on_servers(entries: Sequence[Entry], method: str, **changes: Any) -> list[float]:
    """A `fast` preset's VUS-PR on each of `SERVERS`, and then their mean."""
    figures = [_mean(_stock_runs(entries, method, f"suite/{name}", **changes), "vus_pr") for name in SERVERS]
    return [*figures, float(np.mean(figures))]


def _presets(entries: Sequence[Entry]) -> str:
    titles = [*(f"`{name}`" for name in SERVERS), "Mean", "Untrained", "`asd` in bfloat16"]
    titles += [f"Held out: `{name}`" for name in _HELD_OUT]
    rows = []
    for method in PAPER_METHODS:
        untrained = on_servers(entries, method, **{"train.steps": 0})[-1]
        halved = on_servers(entries, method, **{"compute.dtype": "bfloat16"})[SERVERS.index("asd")]
        held_out = [_mean(_stock_runs(entries, method, f"suite/{name}"), "vus_pr") for name in _HELD_OUT]
        figures = [*on_servers(entries, method), untrained, halved, *held_out]
        rows.append([f"`{method}`", *_cells(figures, [".3f"] * len(titles))])
    return _markdown(["Method", *titles], rows)


def _presets_events(entries: Sequence[Entry]) -> str:
    columns = {"Stretches found": ".0%", "Events that are right": ".0%", "Normal rows in events": ".1%"}
    shares, rows = ("stretches_found", "event_precision", "normal_rows_in_events"), []
    for method in PAPER_METHODS:
        values = [_mean(_stock_runs(entries, method, "smd"), f"events.{share}") for share in shares]
        rows.append([f"`{method}`", *_cells(values, columns.values())])
    return _markdown(["Method", *columns], rows)


TABLES: dict[str, Callable[[Sequence[Entry]], str]] = {
    "suite": lambda entries: _on_suite(entries, _detector_name, "Detector"),
    "events": _events,
    "presets": _presets,
    "presets_events": _presets_events,
    "scores": lambda entries: _by_method(entries, ("smd", "asd", "msl"), ("vus_pr", "auc_pr")),
    "alarms": lambda entries: _by_method(entries, ("smd", "asd"), ("affiliation_f1", *_SHARES)),
    "ablation": lambda entries: _on_suite(entries, _change_name, "Change"),
}


def rewrite(page: str, entries: Sequence[Entry]) -> str:
    """`page` with a new table between each `<!-- table: NAME -->` and `<!-- end -->`."""
    return _MARKED.sub(lambda match: f"{match[1]}\n{TABLES[match[2]](entries)}\n{match[3]}", page)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=Path, default=RESULTS)
    pages = [_ROOT / "docs/accuracy.md", _ROOT / "docs/onestep.md"]
    parser.add_argument("--page", type=Path, nargs="+", default=pages)
    options = parser.parse_args(arguments)
    entries = read_entries(options.results)
    if not entries:
        parser.error(f"{options.results} holds no results")
    for path in options.page:
        if not path.is_file():
            parser.error(f"{path}: no such file")
        page = rewrite(path.read_text(), entries)
        with replacing(path) as partial:
            partial.write_text(page)


if __name__ == "__main__":
    main()
