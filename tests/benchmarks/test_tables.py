import pathlib
import re

import pytest

import jaxtsad
from benchmarks.accuracy import tables
from benchmarks.accuracy.baselines import BASELINES
from benchmarks.accuracy.records import Record, plain
from benchmarks.speed import frontier
from jaxtsad.config.checking import flatten

PAGE = (
    "before\n" + "".join(f"<!-- table: {name} -->\nold\n<!-- end -->\n" for name in tables.TABLES) + "after\n"
)
VARIANTS = {"default": {}, "noise": {"score.start": "noise"}, "full": {"score.sampler_steps": 0}}


def write(path, runs, method="ddmt", dataset="smd", changes=None, contamination=0):
    preset = "" if method in BASELINES else "fast"
    settings = plain(flatten(jaxtsad.get_config(method, overrides=changes))) if preset else {}
    record = Record(method, dataset, preset, changes or {}, contamination, settings, VARIANTS)
    for (series, seed, variant), value in runs.items():
        record.add(series, seed, variant, dict.fromkeys(tables.TITLES, value))
    record.write(path)


@pytest.fixture
def page(tmp_path):
    one = {("a", 0, "default"): 0.2}
    write(tmp_path / "a.json", one | {("a", 0, "noise"): 0.9}, "onestep")
    write(tmp_path / "more/b.json", {("a", 1, "default"): 0.4, ("b", 0, "default"): 0.7}, "onestep")
    write(tmp_path / "dirty.json", {("c", 0, "default"): 0.0}, "onestep", contamination=0.1)
    write(tmp_path / "short.json", {("c", 0, "default"): 0.0}, "onestep", changes={"train.steps": 3})
    write(tmp_path / "part.json", {("a", 0, "default"): 0.6}, "ar")
    write(tmp_path / "ar.json", one | {("a", 0, "full"): 0.25}, "ar", "suite/tsb-u")
    for number, name in enumerate(tables.SUITE):
        runs, changes = {("a", 0, "default"): number / 10}, {"score.memory_lengths": [16, 64]}
        write(tmp_path / f"{name}.json", runs, "onestep", f"suite/{name}", changes)
    (tmp_path / "speed.json").write_text('{"methods": {}}')
    (tmp_path / "page.md").write_text(PAGE)
    tables.main(["--results", str(tmp_path), "--page", str(tmp_path / "page.md")])
    return (tmp_path / "page.md").read_text()


def test_files_merge_and_only_stock_runs_enter_the_main_table(page):
    assert "| `onestep` | 0.500 | 0.500 | not run | not run | not run | not run | 2x1-2, 0, 0 |" in page
    assert "| `ar` | 0.600\\* |" in page


def test_a_baseline_meets_the_suite_with_its_best_variant(page):
    assert "| `ar` | 0.250 / 0.250 | not run |" in page


def test_a_changed_setting_gets_a_line_with_its_mean(page):
    assert re.search(r"`score.memory_lengths=16,64` \| 0.000 / 0.000 \|.* 0.500 / 0.500 \| 0.250 \|", page)


def test_only_the_tables_change(page, tmp_path):
    assert (page[:7], page[-6:], "old\n" in page) == ("before\n", "after\n", False)
    assert tables.rewrite(page, tables.read_entries(tmp_path)) == page


def test_the_frontier_has_a_point_for_each_step_count_and_none_for_other_variants(tmp_path):
    runs = {("a", 0, "default"): 0.2, ("a", 0, "noise"): 0.9, ("a", 0, "full"): 0.25}
    write(tmp_path / "asd.json", runs, dataset="suite/asd")
    write(tmp_path / "smd.json", {run: 2 * value for run, value in runs.items()}, dataset="suite/smd")
    write(tmp_path / "d3r.json", {("a", 0, "default"): 0.6}, "d3r", "suite/asd")
    points = frontier.accuracies(tables.read_entries(tmp_path))
    assert points[["method", "passes", "vus_pr"]].values.tolist() == [
        ["d3r", 1, 0.6],
        ["ddmt", 2, 0.2],
        ["ddmt", 150, 0.25],
    ]
    line = frontier.plot(points.assign(rows_per_second=[5, 75, 1])).axes[0].lines[1]
    assert line.get_xydata().tolist() == [[75, 0.2], [1, 0.25]]


def test_the_frontier_has_the_default_and_the_smoothed_baselines():
    points = frontier.accuracies(tables.read_entries(tables.RESULTS)).set_index("method")
    assert {"onestep", "ar", "mahalanobis", "isolation_forest"} <= set(points.index)
    assert points.loc["ar", "overrides"] == {"score.smoothing": [3, 9, 31, 91]}


def test_the_manual_has_a_place_for_each_table():
    docs = pathlib.Path(__file__).parents[2] / "docs"
    text = (docs / "accuracy.md").read_text() + (docs / "onestep.md").read_text()
    assert re.findall(r"<!-- table: (\w+) -->", text) == list(tables.TABLES)
