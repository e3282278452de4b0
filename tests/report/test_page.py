import dataclasses

import numpy as np
import pytest

from jaxtsad import InputError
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
