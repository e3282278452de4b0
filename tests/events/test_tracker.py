import json

import numpy as np
import pandas as pd
import pytest

from jaxtsad.events import Tracker, change_lines
from jaxtsad.storage.packing import pack, unpack
from tests.events.scored import findings, readings, with_series


def eventful(seed, rows=3000):
    """Bursts of scores, frozen stretches and gaps, which overlap at random."""
    random = np.random.default_rng(seed)
    cells, values, train = random.chisquare(1, (rows, 4)), readings(rows, seed), readings(500)
    train[: 1 + seed % 3 * 6, 1] = 0.5
    for _ in range(25):
        first, channel = random.integers(rows), random.integers(4)
        stretch = slice(first, first + int(random.choice([1, 5, 20, 90, 300])))
        fault = random.integers(4)
        if fault < 2:
            cells[stretch, channel] += 10 ** random.uniform(0.5, 3)
        if fault:
            values[stretch, channel] = np.nan if fault == 3 else 0.25
    settings = {"join": [30, 0, 7][seed % 3], "trim": [160, 12, 0, 3][seed % 4]}
    times = pd.Series([f"time {row}" for row in range(rows)])
    return with_series(findings(cells, values, train, **settings), time_column=times)


def stream(found, cuts, saving=False):
    tracker, records, sizes = Tracker(found.rules), [], []
    for first, stop in zip([0, *cuts], [*cuts, len(found)], strict=True):
        rows = (field[first:stop] for field in (found.scores, found.thresholds, found.channel_scores))
        records += tracker.push(found.series[first:stop], *rows, last=stop == len(found))
        if saving:
            outline, arrays = pack(tracker.snapshot())
            sizes.append(len(text := json.dumps(outline)) + sum(array.nbytes for array in arrays.values()))
            tracker = Tracker(found.rules)
            tracker.restore(unpack(json.loads(text), arrays))
    return pd.DataFrame(records), sizes


@pytest.mark.parametrize("seed", range(12))
def test_any_chunks_and_restarts_give_the_events_of_the_whole(seed):
    found = eventful(seed)
    random = np.random.default_rng(seed)
    cuts = sorted([*random.integers(len(found), size=60), *range(first := random.integers(2500), first + 60)])
    (whole, _), (cut, _) = stream(found, []), stream(found, cuts, saving=True)
    order = {"by": ["id", "event"], "ignore_index": True}
    pd.testing.assert_frame_equal(cut.sort_values(**order), whole.sort_values(**order))
    closed = cut[cut.event == "closed"].sort_values(["start", "end", "kind"], ignore_index=True)
    pd.testing.assert_frame_equal(closed[found.events.columns].astype(found.events.dtypes), found.events)
    assert {tuple(states) for _, states in cut.groupby("id").event} <= {
        ("open", "closed"),
        ("open", "merged"),
    }
    assert set(found.events.kind) >= {"score", "stuck"}


def test_an_event_opens_on_the_row_that_proves_it_and_closes_when_no_run_can_join_it():
    cells = np.ones((200, 4))
    cells[50:60, 2] = 100
    found, told = findings(cells, spread=1, stuck=0), {}
    tracker = Tracker(found.rules, first_row=1000)
    for row in range(len(found)):
        rows = (field[row : row + 1] for field in (found.scores, found.thresholds, cells))
        if line := change_lines(tracker.push(found.series[row : row + 1], *rows)):
            told[row] = json.loads(line)
    assert {row: (line["event"], line["start"], line["end"]) for row, line in told.items()} == {
        50: ("open", 1050, 1050),
        90: ("closed", 1050, 1059),
    }


def test_endless_events_take_no_more_memory_as_they_go_on():
    values = readings(30_000)
    values[100:, 0], values[200:, 1] = np.nan, 1
    values[:, 2] = np.arange(len(values)) // 50
    cells = np.tile([1, 1, 1, 100.0], (len(values), 1)) * np.linspace(2, 1, len(values))[:, None]
    found = with_series(findings(cells, values), time_column=pd.Series(100_000 + np.arange(len(values))))
    _, sizes = stream(found, list(range(1000, len(values), 1000)), saving=True)
    assert max(sizes) < 1.05 * sizes[1]


def test_a_state_restored_under_other_settings_closes_its_open_events():
    cells = np.ones((200, 4))
    cells[50:, 2] = 100
    found = findings(cells, spread=1)
    rows = [
        (found.series[part], found.scores[part], found.thresholds[part], cells[part])
        for part in np.s_[:80, 80:]
    ]
    (before := Tracker(found.rules)).push(*rows[0])
    (after := Tracker(found.rules._replace(trim=3, stuck=0), first_row=80)).restore(before.snapshot())
    told = [(record["event"], record["start"], record["end"]) for record in after.push(*rows[1], last=True)]
    assert told == [("closed", 50, 79), ("open", 80, 80), ("closed", 80, 199)]
