"""A model for each entity of one table, from Python and from the command line."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.methods.registry import METHODS
from tests.cli.conftest import run  # noqa: F401
from tests.toy import TOY, compilations, fit_toy, waves

pytestmark = pytest.mark.xdist_group("entities")

NAMES = ("../pump", "007", "=1+1<b>")
CHANNELS = ["a", "b", "c"]


def machines(rows, first=0, names=NAMES):
    """Interleaved, each at a level of its own and 10 rows shorter than the last. The second has a fault."""
    frames = []
    for number, name in enumerate(names):
        frame = pd.DataFrame(
            waves(rows - 10 * number, seed=number, first=first) + 50 * number, columns=CHANNELS
        )
        frame.loc[(frame.index + first).isin(range(350, 353)) & (number == 1), "b"] += 20
        frame.insert(0, "time", pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.index + first, "min"))
        frames.append(frame.assign(host=name))
    return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)


TRAIN, TEST = machines(300), machines(120, first=300)


@pytest.fixture(scope="module", autouse=True)
def named_toy():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "toy", "tests.toy:TOY")
        yield


@pytest.fixture(scope="module")
def detector():
    return jaxtsad.fit(TRAIN, method=TOY, by="host")


@pytest.fixture(scope="module")
def result(detector):
    return detector.score(TEST)


def test_each_entity_scores_as_it_would_alone_and_rows_keep_their_order(detector, result):
    frame, own = result.to_frame(), TEST.host == "007"
    assert tuple(detector) == NAMES and list(frame) == ["host", "time", "score", "flag"]
    assert frame.host.tolist() == TEST.host.tolist() and frame.time.tolist() == TEST.time.tolist()
    alone = fit_toy(TRAIN[TRAIN.host == "007"].drop(columns="host")).score(TEST[own].drop(columns="host"))
    np.testing.assert_allclose(result.scores[own], alone.scores, rtol=2e-3)
    np.testing.assert_array_equal(frame.score, result.scores)
    worst = result.events.loc[result.events.peak_score.idxmax()]
    assert (worst.host, worst.leading_channels[0]) == ("007", "b") and 50 <= worst.peak <= 52
    assert result.events.start_time.is_monotonic_increasing


def test_one_folder_holds_all_and_no_name_becomes_a_path(detector, result, tmp_path):
    detector.save(tmp_path / "in" / "model")
    assert not [path for path in tmp_path.rglob("*") if "pump" in path.name or "=1" in path.name]
    for again in (jaxtsad.load(tmp_path / "in" / "model"), pickle.loads(pickle.dumps(detector))):
        np.testing.assert_array_equal(again.score(TEST).scores, result.scores)
    renamed = detector.score(TEST.rename(columns={"host": "unit"}), by="unit")
    assert renamed.events.columns[0] == "unit"


def test_a_large_fleet_is_scored_in_parts_that_share_one_program(detector, result, monkeypatch):
    monkeypatch.setattr("jaxtsad.api.fleet._MEMBERS_A_DEVICE", 2)
    detector.score(TEST[TEST.host != "007"])
    with compilations() as compiled:
        np.testing.assert_allclose(detector.score(TEST).scores, result.scores, rtol=1e-4)
    assert compiled == []


def test_an_unknown_or_short_entity_is_named(detector):
    with pytest.raises(jaxtsad.InputError, match=r"the model has no host 'new', only '\.\./pump'"):
        detector.score(TEST.replace({"007": "new"}))
    with pytest.raises(jaxtsad.InputError, match=r"host 'short': training needs at least 16 .* got 10"):
        jaxtsad.fit(machines(20, names=["long", "short"]), method=TOY, by="host")


def test_a_stream_keeps_each_entity_apart_over_a_restart(detector, result, tmp_path, caplog):
    stream = detector.stream(events=True)
    parts = [stream.push(TEST.iloc[0].to_dict()), stream.push(TEST[1:100])]
    stream.save(tmp_path / "state")
    stream = detector.stream(tmp_path / "state", events=True)
    parts += [stream.push(TEST[80:]), stream.push(TEST[:2].assign(host="new")), stream.flush()]
    joined = pd.concat([part.to_frame() for part in parts]).set_index(["host", "time"])
    assert len(joined) == len(TEST) and "no host 'new'" in caplog.text
    np.testing.assert_allclose(joined.score[zip(TEST.host, TEST.time, strict=True)], result.scores, rtol=2e-3)
    closed = {
        (each["host"], each["start"]) for part in parts for each in part.changes if each["event"] == "closed"
    }
    assert closed == set(zip(result.events.host, result.events.start, strict=True))
    with pytest.raises(jaxtsad.InputError, match="other weights"):
        detector["007"].stream(tmp_path / "state")


def test_the_commands_take_by(run, result, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    TRAIN.to_csv("train.csv", index=False)
    TEST.assign(label=1 * (result.scores > 20)).to_csv("test.csv", index=False)
    run("fit", "train.csv", "--by", "host", "--method", "toy", "--out", "model")
    scored = run(
        "score", "model", "test.csv", "--out", "scores.csv", "--events", "e.json", "--report", "r.html"
    )
    scores = pd.read_csv("scores.csv", dtype={"host": str})
    assert scores.host[:3].tolist() == ["../pump", "007", "'=1+1<b>"]
    np.testing.assert_allclose(scores.score, result.scores, rtol=2e-3)
    assert [event["host"] for event in json.loads((tmp_path / "e.json").read_text())] == list(
        result.events.host
    )
    assert scored.stderr.splitlines()[-1 - min(len(result.events), 5) - (len(result.events) > 5)].startswith(
        "host"
    )
    page = (tmp_path / "r.html").read_text()
    assert "1<b>" not in page and page.index(">007<") < page.index("../pump")
    assert json.loads(run("evaluate", "scores.csv", "--labels", "test.csv", "--json").stdout)["auc_pr"] == 1

    lines = run("stream", "model", "--by", "host", stdin=TEST.to_csv(index=False)).stdout.splitlines()
    streamed = pd.DataFrame(map(json.loads, lines)).set_index(["host", "time"]).score
    np.testing.assert_allclose(streamed[zip(TEST.host, scores.time, strict=True)], result.scores, rtol=2e-3)
    assert "give --entity" in run("export", "model", code=2).stderr

    detect = ["detect", "train.csv", "--by", "host", "--method", "toy", "--train-rows"]
    assert "290 rows of train.csv, host '007'" in run(*detect, 300, code=2).stderr
    assert len(run(*detect, 200).stdout.splitlines()) == 1 + len(TRAIN)
