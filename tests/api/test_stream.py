import numpy as np
import pandas as pd
import pytest

import jaxtsad
from tests.toy import compilations, fit_toy, waves

TEST = waves(200, seed=1)


@pytest.fixture(scope="module")
def smoothed(toy):
    return toy.with_settings({"score.smoothing": (3, 9), "threshold.kind": "streaming_spot"})


def test_a_stream_without_events_gives_the_whole_series_band_from_a_reused_array(smoothed, tmp_path):
    stream, reused, parts = smoothed.stream(), np.empty_like(TEST[:1]), []
    for number, row in enumerate(TEST[:100]):
        reused[0] = row
        parts.append(stream.push(reused))
        if number == 50:
            stream.save(tmp_path / "state")
            stream = smoothed.stream(tmp_path / "state")
    parts.append(stream.flush())
    whole = smoothed.score(TEST[:100])
    for name in ("expected", "lower", "upper"):
        streamed = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_allclose(streamed, getattr(whole, name), atol=1e-4)


def test_row_by_row_with_a_restart_at_each_equals_the_batch(smoothed, tmp_path):
    stream, parts = smoothed.stream(), []
    for row in TEST[:60]:
        parts.append(stream.push(row))
        stream.save(tmp_path / "state")
        stream = smoothed.stream(tmp_path / "state")
    parts += [stream.push(TEST[60:]), stream.flush()]
    batch = smoothed.score(TEST).to_frame()
    pd.testing.assert_frame_equal(pd.concat([part.to_frame() for part in parts]), batch, rtol=1e-4)


def test_the_declared_lookahead_is_the_longest_wait(smoothed):
    stream = smoothed.stream()
    waiting = np.arange(1, 61) - np.cumsum([len(stream.push(row)) for row in TEST[:60]])
    assert waiting[smoothed.window :].max() == smoothed.lookahead


def test_the_state_does_not_grow_and_nothing_recompiles(smoothed, tmp_path):
    stream = smoothed.stream()
    stream.push(TEST)
    stream.save(tmp_path / "early")
    with compilations() as compiled:
        stream.push(waves(6000))
        stream.push(TEST[0])
    stream.save(tmp_path / "late")
    assert (tmp_path / "late").stat().st_size < (tmp_path / "early").stat().st_size + 1000
    assert compiled == []


def test_times_follow_their_rows_and_a_bad_row_loses_nothing():
    frame = pd.DataFrame(waves(640), columns=["a", "b", "c"])
    frame.insert(0, "when", pd.date_range("2024-03-01", periods=640, freq="5min"))
    detector, test = fit_toy(frame[:600]), frame[600:]
    stream = detector.stream()
    parts = [stream.push(row) for row in test[:20].to_dict("records")]
    with pytest.raises(jaxtsad.InputError, match="'c'"):
        stream.push({"a": 1.0, "b": 2.0})
    parts += [stream.push([]), stream.push(test[20:]), stream.flush()]
    streamed = pd.concat([part.to_frame() for part in parts if len(part)])
    assert list(streamed["when"]) == list(test["when"])
    np.testing.assert_allclose(streamed["score"], detector.score(test).scores, rtol=1e-4)


def test_a_flush_ends_a_segment_and_the_stream_goes_on(toy):
    stream = toy.stream()
    assert len(stream.flush()) == 0
    assert len(stream.push(TEST[:3])) + len(stream.flush()) == 3
    later = stream.push(TEST[:50])
    assert later.first_row == 3 and len(later) + len(stream.flush()) == 50


def test_a_foreign_or_damaged_state_is_refused(toy, smoothed, tmp_path):
    state = tmp_path / "state"
    toy.stream().save(state)
    with pytest.raises(jaxtsad.InputError, match=r"other score\.smoothing"):
        smoothed.stream(state)
    with pytest.raises(jaxtsad.InputError, match="other weights"):
        fit_toy(waves(600), seed=1).stream(state)
    state.write_bytes(state.read_bytes()[:-40])
    with pytest.raises(jaxtsad.InputError, match="not a whole"):
        toy.stream(state)
