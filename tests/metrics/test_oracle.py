import json
import pathlib

import numpy as np
import pytest

from jaxtsad.metrics import evaluate
from jaxtsad.metrics.affiliation import affiliation_metrics

CASES = json.loads((pathlib.Path(__file__).parents[1] / "oracle" / "metrics.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_metrics_match_outside_implementations(name):
    case = CASES[name]
    scores = np.array(case["scores"])
    metrics = evaluate(case["labels"], scores, scores > case["threshold"], window=case["window"])
    assert {key: metrics[key] for key in case["expected"]} == pytest.approx(case["expected"], abs=1e-6)


def test_affiliation_matches_its_authors_table(data_dir):
    reference = data_dir.parent / "oracle" / "affiliation.json"
    if not reference.is_file():
        pytest.skip("the affiliation reference values are not beside the data sets")
    for name, expected in json.loads(reference.read_text()).items():
        labels, flags = (
            np.loadtxt(data_dir / "affiliation" / f"{stem}.gz") == 1
            for stem in (f"{name.split('_')[0]}_groundtruth", name)
        )
        metrics = affiliation_metrics(labels, flags)
        assert {key: metrics[f"affiliation_{key}"] for key in expected} == pytest.approx(expected, abs=1e-9)
