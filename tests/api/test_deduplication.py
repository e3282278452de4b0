"""Rows that a restarted stream is sent again, and times that go backwards."""

import numpy as np
import pandas as pd
import pytest

from jaxtsad.api.deduplication import Deduplicator
from jaxtsad.data.series import Series


def rows(stamps, dated=True, level=0.0):
    stamps = np.array(stamps)
    times = stamps.astype("datetime64[m]").astype("datetime64[ns]") if dated else None
    return Series(level + stamps[:, None] % 7.0, ("a",), times=times, time_column=pd.Series(stamps))


def restarted(series):
    before, after = Deduplicator(), Deduplicator()
    before.take(series)
    after.restore(before.snapshot())
    return after


@pytest.mark.parametrize("first", [0, 1500, 2990, 3000])
@pytest.mark.parametrize("size", [1, 700])
def test_only_new_rows_are_taken_however_many_are_sent_again(first, size, caplog):
    arrivals, again = restarted(rows(range(3000))), rows(range(first, 3010))
    taken = [arrivals.take(again[at : at + size]).time_column for at in range(0, len(again), size)]
    assert pd.concat(taken).tolist() == list(range(3000, 3010))
    assert caplog.text.count("not scored again") == (first < 3000) and "backwards" not in caplog.text


def test_rows_of_one_time_are_counted():
    assert len(restarted(rows([1, 2, 2])).take(rows([2, 2, 2, 3]))) == 2


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (rows(range(100)), rows(range(90, 95), level=0.5)),  # A clock that was put back.
        (rows(range(5000, 8000)), rows(range(5))),  # One that was reset.
        (rows(range(3000), dated=False), rows(range(5), dated=False, level=0.5)),  # Each file counts from 0.
    ],
)
def test_other_rows_of_earlier_times_are_kept_with_a_note(earlier, later, caplog):
    assert len(restarted(earlier).take(later)) == 5
    assert caplog.text.count("time goes backwards") == 1


def test_a_counter_tells_recent_rows_too():
    taken = restarted(rows(range(-9, 9), dated=False)).take(rows(range(-3, 11), dated=False))
    assert taken.time_column.tolist() == [9, 10]


def test_notes_grow_rarer(caplog):
    assert len(Deduplicator().take(rows(range(200, 0, -1)))) == 200
    assert caplog.text.count("backwards") == 3 and "100th time" in caplog.text
