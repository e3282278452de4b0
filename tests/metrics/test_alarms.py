import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.metrics import evaluate_events

LABELS = np.array([0, 1, 1, 1, 1, 0, 0, 1, 1, 0, 0, 1])


def test_a_worked_example_with_events_that_overlap():
    events = pd.DataFrame({"start": [4, 0, 5, 9], "end": [5, 1, 6, 11]})
    assert evaluate_events(LABELS, events) == pytest.approx(
        {
            "event_f1": 2 / (4 / 3 + 3 / 2),
            "event_precision": 3 / 4,
            "stretches_found": 2 / 3,
            "normal_rows_in_events": 1,
            "events_per_stretch": 3 / 2,
        }
    )


def test_an_endless_event_shows_only_in_the_normal_rows():
    assert set(evaluate_events(LABELS, [(0, 11)]).values()) == {1}
    assert evaluate_events(LABELS, [(1, 5)])["normal_rows_in_events"] == 1 / 5


def test_no_events_give_zeros():
    assert set(evaluate_events(LABELS, []).values()) == {0}


@pytest.mark.parametrize("events", [[(3, 12)], [(4, 2)], [(0.5, 2)], LABELS, pd.DataFrame({"row": [1]})])
def test_what_is_not_a_list_of_spans_is_refused(events):
    with pytest.raises(InputError, match="event"):
        evaluate_events(LABELS, events)
