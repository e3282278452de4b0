import pickle

import numpy as np
import pytest

from jaxtsad import InputError
from jaxtsad.api.integrations.estimator import Estimator
from jaxtsad.methods.registry import METHODS
from tests.toy import TIMED, waves

TRAIN, TEST = waves(600), waves(200, seed=1, first=600)
TEST[100] += 5


@pytest.fixture(autouse=True)
def named_toy(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", "tests.toy:TOY")


def test_it_follows_pyod_and_survives_pickling():
    estimator = Estimator("toy", contamination=0.1).fit(TRAIN)
    scores, flags = estimator.decision_function(TEST), estimator.predict(TEST)
    assert (scores.argmax(), flags[100], estimator.labels_.sum()) == (100, 1, 60)
    np.testing.assert_array_equal(flags, scores > estimator.threshold_)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(estimator)).decision_function(TEST), scores)


def test_it_survives_clone_and_works_in_a_pipeline():
    pytest.importorskip("sklearn")
    from sklearn import base, pipeline, preprocessing

    estimator = Estimator("toy", overrides={"threshold.q": 0.001}, random_state=3).fit(TRAIN)
    twin = base.clone(estimator)
    assert twin.get_params() == estimator.get_params()
    assert not hasattr(twin, "detector_")
    steps = pipeline.make_pipeline(preprocessing.StandardScaler(), twin).set_params(estimator__random_state=4)
    assert steps.fit(TRAIN).predict(TEST)[100] == 1
    assert twin.detector_.model.seed == 4


def test_misuse_is_named():
    with pytest.raises(InputError, match="call fit first"):
        Estimator().predict(TEST)
    with pytest.raises(InputError, match="did you mean 'preset'"):
        Estimator().set_params(presets="paper")
    with pytest.raises(InputError, match="contamination must be"):
        Estimator(contamination=5).fit(TRAIN)


def test_the_training_rows_get_their_labels_again_and_shares_agree_with_flags():
    estimator = Estimator(TIMED, random_state=None).fit(TRAIN)
    np.testing.assert_array_equal(estimator.decision_function(TRAIN.copy()), estimator.decision_scores_)
    np.testing.assert_array_equal(estimator.predict(TRAIN), estimator.labels_)
    shares = estimator.predict_proba(TEST)
    np.testing.assert_allclose(shares.sum(1), 1)
    np.testing.assert_array_equal(shares.argmax(1), estimator.predict(TEST))
    assert shares[:, 1].argmax() == 100 and shares.min() >= 0
    assert estimator.detector_.model.seed != estimator.fit(TRAIN).detector_.model.seed


def test_use_before_fit_is_scikit_learns_error_too():
    exceptions = pytest.importorskip("sklearn.exceptions")
    with pytest.raises(exceptions.NotFittedError) as raised:
        Estimator().predict_proba(TEST)
    assert isinstance(pickle.loads(pickle.dumps(raised.value)), exceptions.NotFittedError)
