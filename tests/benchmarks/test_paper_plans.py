"""Every table of every paper, from its fit to its page, with one training step on a few rows.

A method's rows all get one tiny config, so that it compiles once. Their own settings are checked in
`test_paper_runs.py`, and each switch's effect in `tests/methods`.
"""

import dataclasses

import pytest

from benchmarks.papers import pages, running, series
from benchmarks.papers.experiments import Experiment, Runs
from benchmarks.papers.plans import PAPERS
from benchmarks.papers.series import GENERATED, Data
from jaxtsad.methods.registry import METHODS
from tests.methods.tiny import tiny_config

ONE_STEP = {"train.steps": 1, "threshold.kind": "quantile", "score.smoothing": ()}


def few_rows(table):
    """One row for each way through the runner, on one series and seed."""
    ways = {(row.method, row.protocol, row.point is None): row for row in reversed(table.rows)}
    return [
        row.but(row.label, data=row.data._replace(series=row.data.series[:1]), seeds=(0,))
        for row in reversed(ways.values())
    ]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_each_plan_runs_for_one_step(paper, tmp_path, monkeypatch):
    config, read = Experiment.config, Data.read

    def tiny(row):
        return tiny_config(row.method, ONE_STEP) if row.method in METHODS else config(row)

    def generated(data, name, folder, seed):
        stand_in = (data, name) if data.dataset == GENERATED else (Data(GENERATED, share=0.05), "global")
        return dataclasses.replace(read(*stand_in, folder, seed), name=name)

    tables = {name: table._replace(rows=few_rows(table)) for name, table in PAPERS[paper].items()}
    monkeypatch.setitem(PAPERS, paper, tables)
    monkeypatch.setattr(Experiment, "config", tiny)
    monkeypatch.setattr(Data, "names", lambda data, folder: list(data.series) or ["one"])
    monkeypatch.setattr(Data, "read", generated)
    monkeypatch.setattr(series, "_GENERATED_ROWS", (400, 400, 400))
    assert running.main([paper, "--results", str(tmp_path)]) == 0

    runs = Runs(tmp_path)
    assert all(len(runs.finished(table)) == len(table.rows) for table in tables.values())
    assert {line["figures"]["steps"] for line in runs.lines if line["method"] in METHODS} == {1}
    page = pages.rewrite(f"<!-- other tables: {paper} -->\n<!-- end -->", [], tmp_path)
    assert page.count("### ") == len(tables) and "nan" not in page
    pages.draw_plots(runs, tmp_path)
    plots = [path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("plots/*")]
    assert len(plots) == page.count("![") and all(f"({path})" in page for path in plots)
