"""The detector for sktime, and the runner for TSB-AD."""

import numpy as np
import pandas as pd
import pytest
from sktime.utils import check_estimator

import jaxtsad
from jaxtsad.api.integrations.sktime_detector import SktimeDetector
from tests.toy import waves

pytestmark = pytest.mark.xdist_group("harnesses")


@pytest.fixture(scope="module")
def values():
    values = waves(900)
    values[750:760, 1] += 6
    return values


@pytest.mark.slow
def test_sktime_s_own_checks_pass():
    results = check_estimator(SktimeDetector, raise_exceptions=True, verbose=False)
    assert len(results) > 20 and set(results.values()) == {"PASSED"}


def test_sktime_gets_the_flagged_rows_and_their_scores(values):
    train, test = pd.DataFrame(values[:600]), pd.DataFrame(values[600:], range(600, 900))
    detector, result = SktimeDetector().fit(train), jaxtsad.fit(values[:600]).score(values[600:])
    flagged = detector.predict(test)["ilocs"]
    assert flagged.tolist() == np.flatnonzero(result.flags).tolist() and 155 in flagged.tolist()
    np.testing.assert_allclose(detector.predict_scores(test)["score"], result.scores[flagged], rtol=1e-5)
    assert detector.transform_scores(test).index.equals(test.index)
    before = detector.estimator_.detector_.threshold
    assert detector.update(test[:140]).estimator_.detector_.threshold != before


def test_the_runner_scores_the_training_rows_in_their_place_and_other_rows_after_them(values):
    detector = jaxtsad.fit(values[:600], overrides={"score.smoothing": (3,)}, seed=1)
    for test, first_row in (values, 0), (values[600:], None):
        scores = jaxtsad.run_tsb_ad(values[:600], test, seed=1, **{"score.smoothing": (3,)})
        np.testing.assert_array_equal(scores, detector.score(test, first_row=first_row).scores)
