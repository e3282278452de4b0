"""A detector in other processes."""

import multiprocessing
import pickle

import numpy as np
import pytest

import jaxtsad
from jaxtsad.methods.registry import METHODS
from tests.toy import waves

TEST = waves(100, seed=1)


@pytest.fixture
def detector(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")
    return jaxtsad.fit(waves(600), method="toy", preset="fast", overrides={"threshold.q": 0.02})


def test_a_detector_and_a_fleet_pickle_after_use(detector):
    fleet, scores = jaxtsad.Fleet([detector]), detector.score(TEST).scores
    fleet.score([TEST])
    again = pickle.loads(pickle.dumps(fleet))[0]
    np.testing.assert_array_equal(again.score(TEST).scores, scores)
    assert again.config.threshold.q == 0.02 and again.method is detector.method


def test_joblib_scores_in_another_process(detector, monkeypatch):
    joblib = pytest.importorskip("joblib")
    monkeypatch.delitem(METHODS, "toy")  # So the method travels with the detector.
    (result,) = joblib.Parallel(2)([joblib.delayed(detector.score)(TEST)])
    np.testing.assert_allclose(result.scores, detector.score(TEST).scores, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_gets_an_error_and_does_not_hang(detector):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for call in (detector.score, detector.stream, jaxtsad.fit, jaxtsad.load):
            with pytest.raises(jaxtsad.InputError, match="forked after JAX had started"):
                pool.apply_async(call, [TEST]).get(60)


def test_overrides_apply_on_top_of_a_config_and_a_preset_must_agree(detector):
    again = jaxtsad.fit(waves(600), config=detector.config, overrides={"threshold.kind": "quantile"})
    assert (again.config.threshold.kind, again.config.threshold.q) == ("quantile", 0.02)
    with pytest.raises(jaxtsad.InputError, match="of the preset 'fast', not 'paper'"):
        jaxtsad.fit(waves(600), config=detector.config, preset="paper")
