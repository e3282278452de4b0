"""The figures of the README and the manual are those of their records. The race has a test of its own."""

import collections
import json
import re

import pytest

from benchmarks.accuracy import tables as accuracy
from benchmarks.accuracy.baselines import BASELINES
from benchmarks.accuracy.records import mean_figures
from benchmarks.papers.claims import VERDICTS
from benchmarks.papers.experiments import Runs
from benchmarks.papers.plans import CLAIMS
from benchmarks.speed import tables as speed
from tests.documentation.test_manual import PAGES


@pytest.fixture(scope="module")
def entries():
    return accuracy.read_entries(accuracy.RESULTS)


def in_readme(start):
    """The numbers of the item that starts so, without those inside names and links."""
    (item,) = (text for text in PAGES["README.md"].split("\n- ") if text.startswith(start))
    return re.findall(r"(?<![\w.])\d+(?:[.,]\d+)*\b", re.sub(r"\]\(.*?\)", "", item))


def test_the_tables_equal_their_records(entries):
    for name, text in PAGES.items():
        assert speed.rewrite(text) == text, f"{name}: run python -m benchmarks.speed.tables"
    for name in "docs/accuracy.md", "docs/onestep.md":
        assert accuracy.rewrite(PAGES[name], entries) == PAGES[name], (
            "run python -m benchmarks.accuracy.tables"
        )


def test_the_readme_s_rates():
    estimates = json.loads((speed.RESULTS / "targets.json").read_text())
    rates = {
        entry["devices"]: entry["per_second"] / 1e6
        for entry in estimates
        if (entry["target"], entry["method"], entry["job"]) == ("v5e:2x4", "onestep", "score")
    }
    seconds = json.loads((speed.RESULTS / "releases.json").read_text())["score"]["seconds"]
    expected = ["23,689", "38", f"{seconds:.2g}", f"{rates[1]:.1f}", f"{rates[8]:.0f}"]
    assert in_readme("The default scores") == expected


def test_the_readme_s_accuracy(entries):
    def best(methods, figure):
        """The mean over the suite's sets of the best figure on each."""
        stock = [entry for entry in entries if entry.stock and entry.method in methods]
        return sum(
            max(mean_figures(entry.runs)[figure] for entry in stock if entry.dataset == f"suite/{name}")
            for name in accuracy.SUITE
        ) / len(accuracy.SUITE)

    series = sum(
        len(entry.runs)
        for entry in entries
        if entry.stock and entry.method == "onestep" and entry.dataset.startswith("suite/")
    )
    figures = best(["onestep"], "vus_pr"), best(BASELINES, "vus_pr"), best(["onestep"], "events.event_f1")
    assert in_readme("On [") == [str(series), *(f"{figure:.2f}" for figure in figures)]


def test_the_readme_s_range_of_the_papers_methods(entries):
    means = [accuracy.on_servers(entries, method)[-1] for method in accuracy.PAPER_METHODS]
    default = accuracy.on_servers(entries, "onestep")[-1]
    assert in_readme("On servers") == [f"{figure:.2f}" for figure in (min(means), max(means), default)]


def test_the_readme_counts_the_verdicts():
    runs = Runs(accuracy.RESULTS)
    found = collections.Counter(claim.finding(runs).verdict for own in CLAIMS.values() for claim in own)
    assert in_readme("Of the papers'") == [str(count) for count in (found.total(), *map(found.get, VERDICTS))]


def test_the_readme_repeats_the_manual_s_figures_of_tsb_ad():
    section = PAGES["docs/accuracy.md"].split("## TSB-AD")[1].split("\n## ")[0]
    quoted = in_readme("On TSB-AD")
    assert quoted and set(quoted) <= set(re.findall(r"\d+(?:\.\d+)?", section))
