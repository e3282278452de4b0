"""What earlier releases saved still opens, and scores as it did."""

import json

import numpy as np
import pytest

import jaxtsad
from jaxtsad.methods.registry import METHODS
from tests.compatibility.record import FIXTURES, ROWS_BEFORE_SAVE, two_hosts
from tests.compatibility.record_events import events_of

FOLDERS = {folder: folder.name.rpartition("-")[2] for folder in sorted(FIXTURES.glob("v*"))}


def test_every_method_has_a_fixture():
    assert set(FOLDERS.values()) == set(METHODS)


# In the group of the method's other tests, whose programs it shares.
each_fixture = pytest.mark.parametrize(
    "folder",
    [
        pytest.param(folder, id=folder.name, marks=pytest.mark.xdist_group(name))
        for folder, name in FOLDERS.items()
    ],
)


@each_fixture
def test_a_saved_model_gives_the_events_that_it_gave(folder):
    recorded = json.loads((folder / "events.json").read_text())
    assert [{name: event[name] for name in recorded[0]} for event in events_of(folder)] == recorded


@each_fixture
def test_a_saved_model_and_stream_score_as_they_did(folder):
    detector = jaxtsad.load(folder / "model")
    with np.load(folder / "expected.npz") as saved:
        test, scores, thresholds = saved["test"], saved["scores"], saved["thresholds"]
    close = {"rtol": 5e-3, "atol": 1e-3 * np.median(scores)}
    result = detector.score(test)
    np.testing.assert_allclose(result.scores, scores, **close)
    np.testing.assert_allclose(result.thresholds, thresholds, **close)
    stream = detector.stream(folder / "stream.npz")
    first, rest = stream.push(test[ROWS_BEFORE_SAVE:]), stream.flush()
    np.testing.assert_allclose(
        np.concatenate([first.scores, rest.scores]), scores[first.first_row :], **close
    )


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("entities-v*")), ids=lambda folder: folder.name)
def test_entities_keep_their_scores_and_their_open_event(folder):
    detector = jaxtsad.load(folder / "model")
    with np.load(folder / "expected.npz") as saved:
        test, scores, spans = two_hosts(saved["test"]), saved["scores"], saved["spans"]
    stream = detector.stream(folder / "stream.npz", events=True)
    results = stream.push(test[500:]), stream.flush()
    later = np.concatenate([result.scores for result in results])
    np.testing.assert_allclose(later, scores[-len(later) :], rtol=5e-3)
    closed = [change for result in results for change in result.changes if change["event"] == "closed"]
    assert len(later) > 300 and [[change["start"], change["end"]] for change in closed] == spans.tolist()
