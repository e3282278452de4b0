"""Rewrites the results on each paper's page, from the papers' runs and the accuracy benchmark's.

python -m benchmarks.papers.pages [--results benchmarks/results] [--pages docs/methods]
"""

import argparse
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.records import DEFAULT_VARIANT, mean_figures
from benchmarks.accuracy.tables import RESULTS, SAMPLER_KEYS, Entry, read_entries
from benchmarks.papers.claims import Claim
from benchmarks.papers.experiments import Runs, Table
from benchmarks.papers.layouts import LAYOUTS, TITLES, Row
from benchmarks.papers.plans import CLAIMS, PAPERS
from benchmarks.papers.plots import plot
from jaxtsad.storage.atomic import replacing

PAGES = Path(__file__).parents[2] / "docs/methods"
_MARKED = re.compile(r"(<!-- results: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TABLE = re.compile(r"(<!-- table: (\w+) (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_OTHER_TABLES = re.compile(r"(<!-- other tables: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_VERDICTS = re.compile(r"(<!-- verdicts: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _chain(entry: Entry) -> str:
    steps = entry.settings["score.sampler_steps"]
    start = "pure noise" if entry.settings["score.start"] == "noise" else "the window"
    return f"{f'{steps}-step' if steps else 'Full'} {entry.settings['score.sampler']} from {start}"


def _defaults(entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.stock and entry.variant == DEFAULT_VARIANT]


def _other_chains(entries: Sequence[Entry], default: Entry) -> Iterator[Entry]:
    """The same weights under the full chain, and from pure noise."""
    for other in (entry for entry in entries if entry[:4] == default[:4]):
        changed = other.changed_from(default)
        is_full = changed.get("score.sampler_steps") == 0 and changed.keys() <= SAMPLER_KEYS
        if is_full or "score.start" in changed:
            yield other


def _chains(entries: Sequence[Entry]) -> Iterator[Row]:
    for default in (entry for entry in _defaults(entries) if entry.dataset == "suite/asd"):
        others = list(_other_chains(entries, default))
        for entry in (default, *others) if others else ():
            means = mean_figures(entry.runs)
            yield {
                "Method": f"`{entry.method}`",
                "Chain": _chain(entry) + ", as in `fast`" * (entry is default),
                "ASD: VUS-PR": f"{means['vus_pr']:.3f}",
                "AUC-PR": f"{means['auc_pr']:.3f}",
            }


def _alarms(entries: Sequence[Entry]) -> Iterator[Row]:
    for entry in _defaults(entries):
        if entry.dataset == "smd" and "false_alarm_rate" in entry.runs:
            means = entry.runs.groupby("series").mean()
            yield {
                "Method": f"`{entry.method}`",
                "SMD's normal rows flagged": f"{means['false_alarm_rate'].mean():.1%}",
                "On the worst machine": f"{means['false_alarm_rate'].max():.1%}",
                "Labelled stretches found": f"{means['event_recall'].mean():.0%}",
            }


def _verdict(claim: Claim, runs: Runs) -> Row:
    found = claim.finding(runs)
    means = {"Paper": found.paper, "Ours": found.ours, "Rival": found.rival, "Control": found.untrained}
    return {
        "Claim": claim.text,
        "Verdict": f"**{found.verdict.capitalize()}**",
        "Figure": TITLES[claim.figure],
        **{name: "" if np.isnan(mean) else f"{mean:.3f}" for name, mean in means.items()},
        "Gain": "" if np.isnan(found.gain[0]) else "{:+.3f} to {:+.3f}".format(*found.gain),
    }


def _markdown(rows: Sequence[Row], several_methods: bool = True) -> str:
    """Without the columns that say nothing."""
    table = pd.DataFrame(rows).fillna("")
    shown = [name for name in table if (table[name] != "").any() and (several_methods or name != "Method")]
    lines = [shown, ["---"] * len(shown), *table[shown].values]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plot_path(paper: str, name: str) -> str:
    return f"plots/{paper}_{name}.png"


def _shown(paper: str, name: str, table: Table, runs: Runs) -> str:
    """A table or the link to a plot; nothing if it has not run."""
    if table.layout == "plot":
        has_points = any(row.point for row, _ in runs.finished(table))
        return f"![{table.caption}]({_plot_path(paper, name)})\n" * has_points
    rows = list(LAYOUTS[table.layout](table, runs))
    return _markdown(rows) if rows else ""


def rewrite(page: str, entries: Sequence[Entry], folder: Path) -> str:
    """`page` with new tables after its marks.

    `<!-- results: METHOD... -->` gets the accuracy benchmark's, `<!-- table: PAPER NAME -->` that table,
    `<!-- other tables: PAPER -->` those that have run and have no mark of their own, and
    `<!-- verdicts: PAPER -->` the verdicts on its claims.
    """
    runs = Runs(folder)

    def paper_table(match: re.Match[str]) -> str:
        shown = _shown(match[2], match[3], PAPERS[match[2]][match[3]], runs)
        return "\n".join([match[1], shown or "Not run.\n", match[4]])

    def other_tables(match: re.Match[str]) -> str:
        paper, placed = match[2], {mark[3] for mark in _TABLE.finditer(page)}
        sections = [
            f"### {table.caption}\n\n{shown}"
            for name, table in PAPERS[paper].items()
            if name not in placed and (shown := _shown(paper, name, table, runs))
        ]
        return "\n".join([match[1], *sections, match[3]])

    def results(match: re.Match[str]) -> str:
        methods = match[2].split()
        own = [entry for entry in entries if entry.method in methods]
        tables = (list(make(own)) for make in (_chains, _alarms))
        return "\n".join(
            [match[1], *(_markdown(rows, len(methods) > 1) for rows in tables if rows), match[3]]
        )

    def verdicts(match: re.Match[str]) -> str:
        shown = _markdown([_verdict(claim, runs) for claim in CLAIMS[match[2]]])
        return "\n".join([match[1], shown, match[3]])

    filled = _VERDICTS.sub(verdicts, _MARKED.sub(results, page))
    return _OTHER_TABLES.sub(other_tables, _TABLE.sub(paper_table, filled))


def draw_plots(runs: Runs, folder: Path) -> None:
    """Writes those that have run, where the pages in `folder` look for them."""
    for paper, tables in PAPERS.items():
        for name, table in tables.items():
            if table.layout == "plot" and (drawing := plot(table, runs)):
                (path := folder / _plot_path(paper, name)).parent.mkdir(exist_ok=True)
                with replacing(path) as partial:
                    drawing.savefig(partial, format="png")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--pages", type=Path, default=PAGES)
    options = parser.parse_args(arguments)
    entries = read_entries(options.results)
    if not entries:
        parser.error(f"{options.results} holds no results")
    draw_plots(Runs(options.results), options.pages)
    for path in options.pages.glob("*.md"):
        page = rewrite(path.read_text(), entries, options.results)
        with replacing(path) as partial:
            partial.write_text(page)


if __name__ == "__main__":
    main()
