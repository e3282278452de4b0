import numpy as np
import pandas as pd
import pytest

from jaxtsad.events.table import find_events

CHANNEL_SCORES = np.array([[1, 2, 3, 4], [90, 0, 0, 0], [5, 4, 0, 1], [0, 4, 3, 0.0]])
SCORES = CHANNEL_SCORES.mean(1)


def test_runs_of_flags_become_events():
    times = pd.Series(["mon", "tue", "wed", "thu"], index=[7, 5, 3, 1])
    events = find_events(SCORES, np.array([1, 0, 1, 1], bool), CHANNEL_SCORES, tuple("abcd"), times, 100)
    assert events.to_dict("list") == {
        "start": [100, 102],
        "end": [100, 103],
        "start_time": ["mon", "wed"],
        "end_time": ["mon", "thu"],
        "peak_score": [2.5, 2.5],
        "leading_channels": [["d", "c", "b"], ["b", "a", "c"]],
    }


@pytest.mark.parametrize("rows", [0, 4])
def test_no_flags_give_an_empty_table_with_the_columns(rows):
    events = find_events(SCORES[:rows], np.zeros(rows, bool), CHANNEL_SCORES[:rows], tuple("abcd"))
    assert events.empty
    assert list(events) == ["start", "end", "peak_score", "leading_channels"]
