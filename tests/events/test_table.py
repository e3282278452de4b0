import dataclasses

import numpy as np
import pandas as pd
import pytest

from jaxtsad.data.series import Series
from jaxtsad.events.rules import Background, EventRules
from jaxtsad.events.scored_series import ScoredSeries
from tests.events.scored import COLUMNS, findings, readings, summary, with_series


def quiet(rows=1000):
    return np.ones((rows, len(COLUMNS)))


def test_without_rules_each_run_of_flags_is_an_event():
    cells = np.array([[1, 2, 3, 4], [0, 0, 0, 0], [5, 4, 0, 1], [0, 9, 3, 0.0]])
    times = pd.Series(["mon", "tue", "wed", "thu"], index=[7, 5, 3, 1])
    found = ScoredSeries(
        cells.mean(1), cells, np.full(4, 2.0), Series(cells, COLUMNS, time_column=times), 100
    )
    assert found.events.drop(columns=["direction", "value", "expected"]).to_dict("list") == {
        "start": [100, 102],
        "end": [100, 103],
        "start_time": ["mon", "wed"],
        "end_time": ["mon", "thu"],
        "peak_score": [2.5, 3],
        "leading_channels": [["d", "c", "b"], ["b", "a", "c"]],
        "peak": [100, 103],
        "peak_time": ["mon", "thu"],
        "severity": [1.25, 1.5],
        "kind": ["score", "score"],
        "status": ["recovered", "open"],
    }


@pytest.mark.parametrize("rows", [0, 40])
def test_no_flags_give_an_empty_table_with_the_columns(rows):
    found = findings(quiet())
    events = ScoredSeries(
        found.scores[:rows], quiet(rows), found.thresholds[:rows], found.series[:rows], rules=found.rules
    ).events
    assert events.empty and events.start.dtype == np.int64
    assert list(events) == [
        *("start", "end", "peak_score", "leading_channels", "peak", "severity", "kind"),
        *("direction", "value", "expected", "status"),
    ]


def test_runs_are_joined_and_trimmed_and_a_faint_one_is_dropped():
    cells = quiet()
    cells[[200, 240], 1], cells[500:520, 2:], cells[800:830, 0] = 900, 60, 5.5
    found = findings(cells)
    assert found.flags[[190, 250, 815]].all() and not found.flags[220]
    assert [event[3] for event in summary(found)] == ["b", "cd"]
    assert [event[1:3] for event in summary(found)] == [(200, 240), (500, 519)]
    assert len(findings(cells, join=0).events) == 3
    assert len(findings(cells, margin=0).events) == 3
    assert summary(findings(cells, trim=0, blame=0))[0] == ("score", 190, 250, "bac")


def test_a_threshold_of_zero_gives_a_finite_severity():
    cells = np.zeros((100, 4))
    cells[50, 0] = 1
    found = dataclasses.replace(findings(cells, spread=1), thresholds=np.zeros(100))
    assert summary(found) == [("score", 50, 50, "a")] and np.isfinite(found.events.severity).all()


def test_a_file_that_runs_backwards_has_the_same_events():
    cells, values = quiet(), readings(1000, 1)
    cells[200:210, 1], values[600:700, 0] = 100, np.nan
    backwards = with_series(findings(cells[::-1], values[::-1]), newest_first=True)
    assert summary(backwards) == [("missing", 300, 399, "a"), ("score", 790, 799, "b")]


def test_sensors_that_fail_together_share_an_event_and_a_dead_one_hides_nothing():
    values = readings(1000, 1)
    values[100:, 0], values[300:400, 1], values[305:420, 2], values[600:700, 3] = np.nan, np.inf, np.nan, 0.5
    values[[610, 650], 3] = np.nan
    assert summary(findings(quiet(), values)) == [
        ("missing", 100, 999, "a"),
        ("missing", 300, 419, "bc"),
        ("stuck", 600, 699, "d"),
    ]
    assert findings(quiet(), values, stuck=0, missing=0).events.empty


def test_what_a_channel_did_in_training_is_no_fault():
    train, values = readings(500), readings(4000, 1)
    train[100:120, 0], train[200:220, 0], train[:, 1], train[:, 2] = 0.5, np.nan, 7, np.nan
    values[100:190, 0], values[300:390, 0], values[:, 1], values[:, 2] = 0.5, np.nan, 7, np.nan
    train[:, 3], values[:, 3] = train[:, 3].clip(-1), values[:, 3].clip(-1)
    values[500:550, 3], values[700:750, 3], values[900:1100, 3] = -1, 0.2, -1
    assert summary(findings(quiet(4000), values, train)) == [
        ("stuck", 700, 749, "d"),
        ("stuck", 900, 1099, "d"),
    ]


def test_a_run_of_stand_ins_is_missing():
    train, values = readings(500), readings(1000, 1)
    train[7, 2] = values[300:400, 2] = -999.9
    assert summary(findings(quiet(), values.astype(np.float32), train)) == [("missing", 300, 399, "c")]


@pytest.mark.parametrize("held_in_training", [1, 20])
def test_a_stuck_channel_has_one_event_and_hides_no_other(held_in_training):
    train, values, cells = readings(500), readings(1000, 1), quiet()
    train[:held_in_training, 0] = values[300:700, 0] = 0.5
    cells[300, 0], cells[450:702, 0], cells[600:610, 1] = 500, 400, 100
    events = summary(findings(cells, values, train))
    assert events == [("stuck", 300, 699, "a"), ("score", 600, 609, "b")]


def test_an_event_on_the_last_rows_is_listed():
    cells = quiet()
    cells[-3:, 1] = 900
    assert summary(findings(cells, spread=1)) == [("score", 997, 999, "b")]


def test_a_mild_run_counts_if_it_lasts_or_other_channels_confirm_it():
    cells, scores = np.ones((1000, 12)), np.ones(1000)
    scores[[100, 200]], scores[300:360], scores[500:560], scores[700] = 3, 3, 3, 30
    cells[100, 0], cells[200, :6], cells[300:360, 0], cells[700, 0] = 300, 50, 40, 300
    series = Series(cells, tuple("abcdefghijkl"))

    def starts(**usual):
        rules = EventRules(30, 1.0, background=Background(quiet=10, others=4, spread=0.6, **usual))
        return ScoredSeries(scores, cells, np.full(1000, 2.0), series, rules=rules).events.start.tolist()

    assert starts(burst=2) == [200, 300, 700]
    assert starts(burst=10) == [700]
    assert (starts(burst=1), starts(burst=1, rare=50)) == ([300, 700], [100, 300, 700])


def test_trimming_passes_over_a_lone_mild_row_and_keeps_a_loud_one():
    cells = quiet()
    cells[485, 0], cells[500:540, 1] = 9, 60
    assert summary(findings(cells, spread=61)) == [("score", 500, 539, "b")]
    cells[485, 0] = 70
    assert summary(findings(cells, spread=61)) == [("score", 485, 539, "b")]


def test_a_mild_event_where_a_channel_freezes_is_that_fault():
    cells, values = quiet(), readings(1000, 1)
    cells[300:312, 1], values[300:400, 0] = 12, 0.5
    assert summary(findings(cells, spread=3)) == [("score", 300, 311, "b")]
    assert summary(findings(cells, values, spread=3)) == [("stuck", 300, 399, "a")]
