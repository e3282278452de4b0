"""The default, untouched, tells of each fault at once, says how it ended, and is quiet otherwise."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from tests.events import situations
from tests.events.situations import SITUATIONS, shortcomings

pytestmark = pytest.mark.xdist_group("faults")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]


def fitted(situation):
    return jaxtsad.fit(situation.frame[: situation.train_rows]), situation.frame[situation.train_rows :]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SITUATIONS)
def test_faults_are_found_and_clean_rows_keep_inside_the_band(kind, seed):
    seed += 100 * SITUATIONS.index(kind)
    situation = kind(seed)
    detector, later = fitted(situation)
    assert shortcomings(situation, detector.score(later).events) == []

    clean = detector.score(kind(seed, faulty=False).frame[situation.train_rows :])
    assert 0.99 <= np.mean((clean.lower <= clean.signals) & (clean.signals <= clean.upper)) <= 0.9999
    assert len(clean.events) <= len(clean) / 2000


@pytest.fixture(scope="module")
def outage():
    situation = situations.outage(0)
    rows = situation.faults[0].rows
    return *fitted(situation), slice(rows.start - situation.train_rows, rows.stop - situation.train_rows)


def test_an_outage_opens_on_its_first_row_while_the_scores_still_wait(outage):
    detector, later, rows = outage
    stream = detector.stream(events=True)
    assert stream.push(later[: rows.start]).changes == []
    result = stream.push(later[rows.start : rows.start + 1])
    (record,) = result.changes
    assert (record["event"], record["start"], record["direction"]) == ("open", rows.start, "down")
    assert record["start_time"] == later.index[rows.start] and record["leading_channels"] == ["requests"]
    assert record["value"] == later.requests.iloc[rows.start] < 0.6 * record["expected"]
    assert result.first_row + len(result) < rows.start - 100


def test_the_band_does_not_follow_a_fault_or_look_at_later_rows(outage):
    detector, later, rows = outage
    result, clean = (
        detector.score(later),
        detector.score(situations.outage(0, faulty=False).frame[-len(later) :]),
    )
    np.testing.assert_allclose(result.expected[rows], clean.expected[rows], rtol=0.01)
    np.testing.assert_array_equal(result.upper[: rows.start], detector.score(later[: rows.start]).upper)


def test_a_result_keeps_its_band_through_pickling_and_in_reverse(outage):
    detector, later, _ = outage
    result, copy = detector.score(later), pickle.loads(pickle.dumps(detector.score(later)))
    pd.testing.assert_frame_equal(copy.events, result.events)
    np.testing.assert_array_equal(detector.score(later[::-1]).lower[::-1], result.lower)


def test_the_pure_band_is_the_result_s(outage):
    detector, later, _ = outage
    band = detector.band(later.to_numpy(), detector.scorer.clock(later.index))
    np.testing.assert_allclose(band.upper, detector.score(later).upper, rtol=1e-4)


@pytest.mark.parametrize("kind", [situations.deploy_step, situations.pump_on_and_off, situations.absent_rows])
def test_any_chunks_and_restarts_give_the_band_and_the_events_of_the_whole(kind, tmp_path):
    detector, later = fitted(kind(100 * SITUATIONS.index(kind)))
    whole, stream, results = detector.score(later), detector.stream(events=True), []
    start = whole.events.start[0]
    cuts = sorted({*np.random.default_rng(0).integers(1, len(later), 20), *range(start - 2, start + 4)})
    for first, stop in zip([0, *cuts], [*cuts, len(later)], strict=True):
        results.append(stream.push(later[first:stop]))
        stream.save(tmp_path / "state")
        stream = detector.stream(tmp_path / "state", events=True)
    results.append(stream.flush())
    np.testing.assert_allclose(
        np.concatenate([part.lower for part in results]), whole.lower, rtol=1e-4, atol=1e-3
    )
    told = pd.DataFrame([record for part in results for record in part.changes])
    closed = told[told.event == "closed"].sort_values("start", ignore_index=True)[whole.events.columns]
    pd.testing.assert_frame_equal(closed.astype(whole.events.dtypes), whole.events, rtol=1e-3)
