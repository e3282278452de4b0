"""Events from given departures, with no model behind them."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from jaxtsad.events.band.bars import fit_bars
from jaxtsad.events.band.cusum import LONGEST_PAUSE, add_up, no_sums
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.band.tracker import new_tracker
from jaxtsad.storage.packing import pack, unpack
from tests.events.scored import findings, readings, summary, with_series
from tests.events.test_tracker import eventful

NONE = np.zeros(4, bool)
BARS = fit_bars(readings(3000, 5), readings(3000, 6), NONE, NONE, NONE)


def with_band(found, departures, accepted=None, steps=None):
    zeros, units = np.zeros_like(departures), np.array([[1.0] * 4, [0.0] * 4])
    accepted = zeros > 0 if accepted is None else accepted
    steps = np.ones(len(zeros), int) if steps is None else steps
    jumps = np.diff(departures, axis=0, prepend=0)
    band = BandRows(departures, zeros, zeros - 3, zeros + 3, departures, jumps, accepted, steps, units)
    return dataclasses.replace(
        found, rules=found.rules._replace(band=True, bars=BARS), band_parts=lambda: [band]
    )


def events_of(departures, cells=None, **fields):
    found = findings(np.ones_like(departures) if cells is None else cells, margin=1.0)
    return with_band(found, departures, **fields)


def stream(found, cuts, lag):
    """Each push brings rows up to a cut, and scores up to `lag` rows before it."""
    (band,), tracker, records, sizes, scored = found.band_parts(), new_tracker(found.rules), [], [], 0
    for stop in [*cuts, len(found)]:
        due = stop if stop == len(found) else max(stop - lag, 0)
        rows = (field[scored:due] for field in (found.scores, found.thresholds, found.channel_scores))
        records += tracker.push(found.series[scored:stop], *rows, stop == len(found), band.rows(scored, stop))
        outline, arrays = pack(tracker.snapshot())
        sizes.append(len(text := json.dumps(outline)) + sum(array.nbytes for array in arrays.values()))
        tracker, scored = new_tracker(found.rules), due
        tracker.restore(unpack(json.loads(text), arrays))
    return pd.DataFrame(records), sizes


def test_the_sums_are_those_of_a_loop_over_rows():
    departures = 1.2 + readings(600)
    sums, first = add_up(no_sums(4), departures[:333], 0)
    second = add_up(sums, departures[333:], 333)[1]
    totals = {
        row: total
        for part in (first, second)
        for row, total in zip(part.row[part.lane == 2], part.total[part.lane == 2], strict=True)
    }
    wanted, total, record, pause = {}, 0, 0, 0
    for row, size in enumerate(departures[:, 1]):
        pause = 0 if size > 2 else pause + 1
        total = (
            total + int(16 * (min(size, 6) - 1)) / 16
            if size > 2
            else max(total - 0.5, 0) * (pause <= LONGEST_PAUSE)
        )
        record = max(record, total) if total else 0
        if size > 2:
            wanted[row] = total * (total == record)
    assert totals == wanted and max(wanted.values()) > 3


def test_one_gross_cell_or_many_mild_ones_make_an_event_and_a_few_mild_ones_do_not():
    departures = np.zeros((600, 4))
    departures[100, 0], departures[200:230, 1], departures[400:403, 2] = 9, -2.5, 3.5
    found = events_of(departures)
    assert summary(found) == [("score", 100, 100, "a"), ("score", 200, 229, "b")]
    assert found.events[["direction", "value", "expected"]].to_numpy().tolist() == [
        ["up", 9, 0],
        ["down", -2.5, 0],
    ]


def test_channels_that_jump_together_make_one_event_though_none_is_gross():
    departures = np.zeros((300, 4))
    departures[100] = [5.7, -5.95, 5.65, 5.9]
    assert summary(events_of(departures)) == [("score", 100, 100, "bda")]


def test_a_lasting_fault_neither_hides_another_channel_s_nor_takes_its_blame():
    departures = np.zeros((900, 4))
    departures[100:, 0], departures[500:510, 3] = 50, 7
    found = events_of(departures)
    assert summary(found) == [("score", 100, 899, "a"), ("score", 500, 509, "d")]
    assert found.events.status.tolist() == ["open", "recovered"]


def test_trouble_that_ends_as_the_band_moves_is_accepted():
    departures, accepted = np.zeros((900, 4)), np.zeros((900, 4), bool)
    departures[100:352, :2], accepted[352:368, :2] = 9, True
    assert events_of(departures, accepted=accepted).events.status.tolist() == ["accepted"]


def test_trouble_that_fades_after_the_band_moved_has_not_recovered():
    departures, accepted = np.zeros((900, 4)), np.zeros((900, 4), bool)
    departures[100:352, 0], departures[352:400, 0], accepted[352:368, 0] = 20, 7, True
    assert events_of(departures, accepted=accepted).events.status.tolist() == ["accepted"]


def test_the_score_adds_what_the_band_misses_and_not_its_echo_or_a_gap_s():
    departures, cells, steps = np.zeros((2000, 4)), np.ones((2000, 4)), np.ones(2000, int)
    departures[100:110, 0], steps[1000] = 9, 50
    cells[90:170, 0] = cells[600:640, 1] = cells[1000:1040, 2] = 100
    assert summary(events_of(departures, cells, steps=steps)) == [
        ("score", 100, 109, "a"),
        ("score", 600, 639, "b"),
        ("missing", 999, 1000, "abcd"),
    ]


def test_a_high_score_is_not_spread_over_the_rows_that_its_windows_reach():
    cells = np.ones((1500, 4))
    cells[400:900, 1], cells[600:700, 1] = 10, 15
    found = dataclasses.replace(
        events_of(np.zeros((1500, 4))), scores=np.where(cells[:, 1] > 10, 50, cells[:, 1] / 3)
    )
    assert summary(found)[0][1:3] == (600, 699)


def test_bursts_in_training_raise_every_bar():
    rows = readings(3000, 5) * np.repeat(np.random.default_rng(0).choice([0.3, 1.5], 30), 100)[:, None]
    assert BARS.restless == 1 and fit_bars(rows, rows, NONE, NONE, NONE).size.min() > 10 * BARS.size.max()


@pytest.mark.parametrize("seed", range(12))
def test_any_chunks_lags_and_restarts_give_the_events_of_the_whole(seed):
    found, random = eventful(seed), np.random.default_rng(seed)
    departures = readings(len(found), seed + 50) + 0.3 * np.sqrt(found.channel_scores) * (
        random.random(4) < 0.6
    )
    for first in random.integers(len(found), size=20):
        stretch = slice(first, first + random.choice([1, 4, 30, 200])), random.random(4) < 0.4
        departures[stretch] += random.normal(0, 5)
    steps = np.where(random.random(len(found)) < 0.001, 40, 1)
    found = with_band(found, departures, random.random(departures.shape) < 0.02, steps)
    cuts = sorted([*random.integers(len(found), size=60), *range(first := random.integers(2500), first + 60)])
    told = stream(found, cuts, lag=[128, 0, 17, 300][seed % 4])[0]
    order = {"by": ["start", "end", "kind", "severity"], "ignore_index": True}
    closed = told[told.event == "closed"].sort_values(**order)[found.events.columns]
    pd.testing.assert_frame_equal(closed, found.events.sort_values(**order), check_dtype=False)
    assert {tuple(states) for _, states in told.groupby("id").event} <= {
        ("open", "closed"),
        ("open", "merged"),
    }


def test_endless_trouble_takes_no_more_memory_as_it_goes_on():
    departures = readings(20_000) + np.array([8, 0, 0, 0])
    departures[::200, 1] = 9
    found = with_series(events_of(departures), time_column=pd.Series(10**6 + np.arange(len(departures))))
    sizes = stream(found, list(range(1000, len(found), 1000)), lag=128)[1]
    assert max(sizes) < 1.2 * sizes[1]
