import dataclasses
import re

import numpy as np
import pytest

from jaxtsad import InputError
from jaxtsad.api.result import Result
from jaxtsad.report import write_fleet_report
from tests.events.scored import findings, readings
from tests.report.results import spiky_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def page_of(result, folder):
    result.report(folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_a_million_rows_stay_light(tmp_path):
    page = page_of(spiky_result(1_000_000, spikes=range(0, 1_000_000, 100)), tmp_path)
    assert len(page) < 1_000_000
    assert "The 200 highest of 10,000" in page
    assert 'id="metrics"' not in page


def test_one_quiet_row_with_a_label_column(tmp_path):
    page = page_of(spiky_result(1, ["cpu"], spikes=[], labels=np.array([False])), tmp_path)
    assert "No score is above the threshold" in page
    assert "No row is labelled anomalous" in page


def test_a_streams_result_has_its_own_row_numbers_and_no_expected_values(tmp_path):
    page = page_of(dataclasses.replace(spiky_result(explained=False), first_row=5_000), tmp_path)
    assert "Row 5,100" in page
    assert "Expected by the model" not in page


def test_wrong_labels_leave_an_earlier_report(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(InputError, match="labels"):
        spiky_result().report(path, labels=np.array([0, 1]))
    assert path.read_text() == "earlier"


def test_each_event_says_what_the_value_was_and_what_was_expected(tmp_path):
    train, values, cells = readings(500), readings(1000, 1), np.ones((1000, 4))
    train[:, 3], values[:, 3] = 10 * np.arange(500), 10 * np.arange(1000) + 75 * (np.arange(1000) >= 800)
    values[100, 0], values[200:300, 1], values[400:500, 2] = 1_000_020.25, 0.125, np.nan
    cells[100, 0] = cells[800, 3] = 900
    found = findings(cells, values, train)
    expected = {"expected": np.tile([1e6, 0, 0, 10], (1000, 1))}
    page = page_of(Result(**{**vars(found), "explain": lambda: expected}), tmp_path)
    for sentence in (
        "a</span> was 1,000,020, expected 1,000,000",
        "b</span> was stuck at 0.125; in training it held a value for at most 1 row",
        "c</span> had no reading; in training it always had one",
        "d</span> rose by 85 a row, expected 10",
    ):
        assert sentence in page


def test_a_fleets_report_opens_with_the_machines_ranked_and_their_names_as_text(tmp_path):
    worst = spiky_result()
    mild = dataclasses.replace(worst, thresholds=worst.thresholds * 100)
    results = {"quiet": spiky_result(spikes=[]), "../a": mild, "<script>": worst}
    write_fleet_report(results, tmp_path / "fleet.html", {"../a": np.arange(300) == 100}, by="<b>")
    page = (tmp_path / "fleet.html").read_text("utf-8")
    assert re.findall(r'"member">(?:<a[^>]*>)?([^<]*)', page) == ["&lt;script&gt;", "../a", "quiet"]
    assert "<script>" not in page and "<b>" not in page and "1 of 1<" in page
    assert page.index('id="ranking"') < page.index("<svg") and page.count("was 50, expected 0") == 2
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.html"]
