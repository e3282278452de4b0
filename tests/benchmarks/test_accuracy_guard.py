"""The default's accuracy on a few real series must not fall below its record."""

import pytest

import jaxtsad
from benchmarks.accuracy.folders import read_file, series_files
from benchmarks.accuracy.records import DEFAULT_VARIANT, read_records
from benchmarks.accuracy.tables import RESULTS
from jaxtsad.methods.registry import DEFAULT_METHOD

pytestmark = pytest.mark.slow
# One event more or less moves a series' event F1 by several hundredths.
LEEWAY = {"vus_pr": 0.01, "events.event_f1": 0.08}


@pytest.mark.parametrize("folder", ["suite/asd", "suite/gcp", "suite/smd", "suite/tsb-u"])
def test_the_first_two_series_of_a_set_keep_their_figures(folder, data_dir):
    (record,) = (
        record
        for record in read_records(RESULTS / "accuracy.json")
        if (record.method, record.dataset, record.changes) == (DEFAULT_METHOD, folder, {})
    )
    if not (files := series_files(folder, data_dir)):
        pytest.skip(f"{folder} is absent")
    for name in list(files)[:2]:
        case, recorded = read_file(files[name]), record.figures(name, 0, DEFAULT_VARIANT)
        result = jaxtsad.fit(case.train).score(case.test, first_row=case.first_row)
        measured = {
            "vus_pr": jaxtsad.metrics.evaluate(case.labels, result.scores, window=case.buffer)["vus_pr"],
            "events.event_f1": jaxtsad.metrics.evaluate_events(case.labels, result.events)["event_f1"],
        }
        for figure, leeway in LEEWAY.items():
            assert measured[figure] >= recorded[figure] - leeway, f"{figure} of {name}"
