"""`update`: what a model takes in, what it forgets, and a stream that goes on."""

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from tests.toy import TIMED, TOY, assert_same_tree, fit_toy, waves


def dated(rows, first=0, seed=0):
    frame = pd.DataFrame(waves(rows, seed=seed, first=first), columns=list("abc"))
    return frame.assign(time=pd.date_range("2024-01-01", periods=first + rows, freq="h")[first:])


def pieces(detector):
    return [*detector.model.reference.trained, *detector.model.reference.held_out]


def kept(detector):
    """The positions of the rows that the model keeps."""
    return sorted(np.concatenate([piece.position for piece in pieces(detector)]).tolist())


@pytest.fixture(scope="module")
def first():
    return fit_toy(dated(1200), method=TIMED)


@pytest.fixture(scope="module")
def second(first):
    return first.update(dated(200, 1200, seed=1))


def test_new_rows_push_out_the_oldest_and_a_network_trains_on(first, second):
    assert kept(first) == list(range(1200)) and kept(second) == list(range(200, 1400))
    moved = np.abs(second.params["mix"] - first.params["mix"]).max()
    assert 0 < moved < 0.5 * np.abs(first.params["mix"]).max()
    assert second.model.encoder.clock.end == 1400 and second.config == first.config


def test_rows_that_come_again_or_are_older_are_kept_once(second):
    assert kept(second.update(dated(200, 1200, seed=1))) == kept(second)
    assert kept(second.update(dated(50, 10))) == [*range(10, 60), *range(250, 1400)]


def test_rows_without_dates_follow_the_training_rows(toy):
    updated = toy.update(waves(3, first=600)).update([waves(50, first=603), waves(50, first=653)])
    assert kept(updated) == list(range(703))
    assert kept(toy.update(waves(50), first_row=900))[600:] == list(range(900, 950))


def test_incidents_among_the_new_rows_are_left_out(first):
    rows = dated(200, 1200, seed=1)
    incident = (rows.index >= 50) & (rows.index < 100)
    rows.loc[incident, "a"] = 99.0
    labelled, listed = first.update(rows.assign(label=incident)), first.update(rows, exclude=[(50, 99)])
    assert not set(kept(listed)) & set(range(1250, 1300)) and len(kept(listed)) == 1200
    assert_same_tree(labelled.params, listed.params)
    assert listed.model.encoder.sensors.longest_repeat[0] == 1


def test_a_new_level_and_a_new_state_become_normal():
    def rows(count, start, level, words):
        frame = dated(count, start).assign(valve=np.resize(np.repeat(words, 50), count))
        return frame.assign(a=frame["a"] + level).drop(columns="c")

    old = fit_toy(rows(600, 0, 0, ["auto", "manual"]))
    new = old.update(rows(600, 600, 30, ["auto", "bypass"]))
    later = rows(200, 1200, 30, ["bypass", "auto"])
    assert old.score(later).flags.mean() > 0.5 and new.score(later).flags.mean() < 0.1
    assert new.model.encoder.states == {"valve": {"auto": 0, "manual": 1, "bypass": 2}}


def test_rescaling_keeps_equal_values_equal():
    def rows(count, start):
        return dated(count, start).assign(b=0.1 + 0.6 * (np.arange(count) % 7 < start % 5 + 1), c=0.3)

    detector = fit_toy(rows(600, 0), {"train.steps": 0})
    for start in range(600, 900, 101):
        detector = detector.update(rows(101, start))
    values = np.concatenate([piece.values for piece in pieces(detector)])
    assert [len(np.unique(column)) for column in values.T[1:]] == [2, 1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (dated(50, 1200).rename(columns={"b": "bee"}), "lacks 1 column of the model, 'b': .* one of 'bee'$"),
        (waves(50, channels=4), "has 4 channels, and the model expects 3"),
        (dated(5, 2000), "under 8 consecutive rows"),
        (dated(50, 1200).assign(a=np.nan, b=np.nan, c=np.nan), "no readings"),
        (waves(0), "no rows"),
    ],
    ids=range(5),
)
def test_rows_that_cannot_be_learned_are_named(first, rows, words):
    with pytest.raises(jaxtsad.InputError, match=words):
        first.update(rows)


def test_an_updated_model_is_saved_whole(second, tmp_path):
    second.save(tmp_path / "model")
    loaded = jaxtsad.load(tmp_path / "model", TIMED)
    assert loaded.model.lineage == second.model.lineage
    np.testing.assert_array_equal(loaded.score(dated(99, 1400)).scores, second.score(dated(99, 1400)).scores)


@pytest.mark.parametrize("columns", [["time", *"abc"], list("abc")], ids=["dated", "counted"])
def test_a_stream_goes_on_under_an_updated_model_with_its_open_event(first, second, tmp_path, columns):
    rows, state = dated(400, 1400, seed=2)[columns], tmp_path / "state.npz"
    rows.loc[190:230, "b"] += 40 * (-1.0) ** np.arange(41)
    stream = first.stream(first_row=1400, events=True)
    before = stream.push(rows[:215])
    stream.save(state)
    second.stream(state, events=True).save(state)  # A restart that gets no rows loses none either.
    stream = second.stream(state, events=True)
    after = [stream.push(rows[215:]), stream.flush()]

    assert after[0].first_row == len(before) < 215
    scores = np.concatenate([part.scores for part in after])
    np.testing.assert_allclose(scores, second.score(rows).scores[len(before) :], rtol=1e-4)
    opened = [
        change["id"] for change in before.changes if change["event"] == "open" and change["start"] > 150
    ]
    closed = {
        change["id"]: change for part in after for change in part.changes if change["event"] == "closed"
    }
    assert opened and all(closed[name]["end"] >= 230 for name in opened)


def test_a_state_without_recent_rows_carries_over_too(first, second):
    stream, rows = first.stream(), dated(100, 1400)
    returned = len(stream.push(rows[:50]))
    saved = {name: part for name, part in stream.snapshot().items() if name not in ("recent", "replay")}
    stream = second.stream()
    stream.go_on_from(saved | {"updated": True})
    assert returned + len(stream.push(rows[50:])) + len(stream.flush()) == 100


def test_another_fit_cannot_take_a_stream_over(second, tmp_path):
    second.stream().save(tmp_path / "state.npz")
    with pytest.raises(jaxtsad.InputError, match="other weights"):
        fit_toy(dated(1200, seed=5), method=TIMED).update(dated(9, 1200)).stream(tmp_path / "state.npz")


def test_entities_are_updated_one_by_one_and_keep_their_streams(tmp_path):
    def table(count, start, names="xy"):
        return pd.concat([dated(count, start, seed).assign(host=name) for seed, name in enumerate(names)])

    old = fit_toy(table(300, 0), method=TOY, by="host")
    new = old.update(table(100, 300, "y"))
    assert new["x"] is old["x"] and kept(new["y"]) == list(range(400))
    stream = old.stream()
    returned = len(stream.push(table(50, 400)).scores)
    stream.save(tmp_path / "state.npz")
    stream = new.stream(tmp_path / "state.npz")
    assert returned + len(stream.push(table(50, 450)).scores) + len(stream.flush().scores) == 200
    with pytest.raises(jaxtsad.InputError, match="no host 'z'"):
        old.update(table(100, 300, "z"))
