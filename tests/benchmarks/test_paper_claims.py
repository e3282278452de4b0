"""The rules that turn runs into verdicts, and the recorded runs that the manual's verdicts rest on."""

import pandas as pd
import pytest

from benchmarks.accuracy.tables import PAPER_METHODS, on_servers, read_entries
from benchmarks.papers.claims import FAILS, HOLDS, UNDECIDED, Gain, Published, interval
from benchmarks.papers.experiments import RESULTS, Experiment, Runs, control
from benchmarks.papers.plans import CLAIMS, PAPERS
from benchmarks.papers.series import Data

FULL = Experiment("full", "toy", Data("asd"), published={"pa_f1": 0.9})
PART = FULL.but("part", {"model.part": False})
WITHOUT_DATA = {"psm", "swat", "d3r"}  # The last holds the D3R authors' PSM and SWaT.


def runs_of(folder, figure, *rows_and_values, **others):
    runs = Runs(folder)
    for row, values in rows_and_values:
        for series, value in enumerate(values):
            runs.add(row, str(series), 0, {figure: value, **others})
    return runs


def test_the_interval_is_student_s():
    assert interval(pd.Series([1.0, 2.0, 3.0])) == pytest.approx((2 - 1.686, 2 + 1.686), abs=1e-3)


@pytest.mark.parametrize(
    ("rival", "untrained", "least", "verdict"),
    [
        ([0.40, 0.51, 0.59], [0.1, 0.2, 0.3], 0, HOLDS),
        ([0.50, 0.601, 0.699], [0.1, 0.2, 0.3], 0, FAILS),
        ([0.30, 0.70, 0.60], [0.1, 0.2, 0.3], 0, UNDECIDED),
        ([0.40, 0.51, 0.59], [0.5, 0.7, 0.6], 0, UNDECIDED),
        ([0.51, 0.62, 0.71], [0.1, 0.2, 0.3], -0.05, HOLDS),
        ([0.60, 0.71, 0.79], [0.1, 0.2, 0.3], -0.05, FAILS),
    ],
)
@pytest.mark.parametrize(("figure", "sign"), [("vus_pr", 1), ("error", -1)])
def test_a_gain_needs_a_clear_lead_and_a_control_that_is_behind(
    rival, untrained, least, verdict, figure, sign, tmp_path
):
    rows = [0.5, 0.6, 0.7], rival, untrained
    signed = ([sign * value for value in values] for values in rows)
    runs = runs_of(tmp_path, figure, *zip((FULL, PART, control(FULL)), signed, strict=True))
    assert Gain("", [FULL], [PART], figure, least).finding(runs).verdict == verdict


def test_one_series_decides_no_gain(tmp_path):
    runs = runs_of(tmp_path, "vus_pr", (FULL, [0.9]), (PART, [0.2]), (control(FULL), [0.1]))
    assert Gain("", [FULL], [PART]).finding(runs).verdict == UNDECIDED


@pytest.mark.parametrize(
    ("ours", "untrained", "chance", "verdict"),
    [(0.89, 0.5, 0.5, HOLDS), (0.8, 0.5, 0.5, UNDECIDED), (0.95, 0.89, 0.5, FAILS), (0.95, 0.5, 0.89, FAILS)],
)
def test_a_published_figure_fails_if_a_control_reaches_it(ours, untrained, chance, verdict, tmp_path):
    runs = runs_of(tmp_path, "pa_f1", (FULL, [ours]), (control(FULL), [untrained]), pa_f1_random=chance)
    assert Published("", FULL, "pa_f1").finding(runs).verdict == verdict


@pytest.mark.parametrize("paper", PAPERS)
def test_every_row_with_data_has_run_and_every_claim_rests_on_such_rows(paper):
    runs, tables = Runs(RESULTS), PAPERS[paper].values()
    finished = [row.identity() for table in tables for row, _ in runs.finished(table)]
    planned = [row for table in tables for row in table.rows if row.data.dataset not in WITHOUT_DATA]
    claimed = [row for claim in CLAIMS[paper] for row in claim.rows]
    assert claimed and [row.label for row in (*planned, *claimed) if row.identity() not in finished] == []


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_each_fast_preset_is_recorded_ahead_of_its_control(method):
    entries = read_entries(RESULTS)
    assert on_servers(entries, method)[-1] > on_servers(entries, method, **{"train.steps": 0})[-1]
