"""An operator's rules: reading them, and what each does to the events of one service."""

import itertools

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.events.operator_rules.parsing import parse_rules, rules_as_text
from tests.toy import TOY, fit_toy

COLUMNS = ("sales", "cpu.user", "cpu.system", "007")
START, TRAINED = pd.Timestamp("2024-01-01"), 1008  # A Monday, and six weeks of hours.
# Each fault's channel, first row and number of rows. Rows 480 and 648 start a Sunday.
FAULTS = {
    "surge": ("sales", 100, 12),
    "drop": ("sales", 300, 12),
    "sunday": ("cpu.user", 484, 6),
    "spike": ("cpu.system", 650, 1),
    "blip": ("007", 800, 3),
    "stuck": ("cpu.system", 950, 40),
}


def service(rows, first=0, seed=0):
    noise = np.random.default_rng(seed).normal(size=(rows, 4))
    frame = pd.DataFrame([1000, 50, 20, 0] + noise * [10, 1, 1, 0], columns=COLUMNS)
    return frame.assign(time=START + pd.to_timedelta(first + np.arange(rows), "h"))


@pytest.fixture(scope="module")
def detector():
    return fit_toy(service(TRAINED))


@pytest.fixture(scope="module")
def rows():
    frame = service(1100, TRAINED, seed=1)
    for name, change in {"surge": 400, "drop": -150, "sunday": 30, "spike": 25, "blip": 0.4}.items():
        channel, first, count = FAULTS[name]
        frame.loc[first : first + count - 1, channel] += change
    frame.loc[950:989, "cpu.system"] = 20.5
    return frame


def found(events):
    """The fault behind each event, or the event's first row if there is none."""
    causes = {
        (channel, first + offset): name
        for name, (channel, first, _) in FAULTS.items()
        for offset in range(-4, 2)
    }
    return [
        causes.get((event.leading_channels[0], event.start), event.start) for event in events.itertuples()
    ]


SUNDAY = {"start": "Sunday 02:00", "end": "sun 12:00"}
EFFECTS = [
    ({}, []),
    ({"sales": {"direction": "down"}}, ["surge"]),
    ({"Sales": {"direction": "up"}}, ["drop"]),
    ({"007": {"least_change": 1}}, ["blip"]),
    ({"sales": {"least_change": "25%"}}, ["drop"]),
    ({"*": {"least_rows": 5}}, ["spike", "blip"]),
    ({"cpu.*": {"mute": True}}, ["sunday", "spike", "stuck"]),
    ({"cpu.user": {"mute": False}, "cpu*": {"mute": True}}, ["spike", "stuck"]),
    ({"quiet": [SUNDAY]}, ["sunday", "spike"]),
    ({"quiet": [SUNDAY | {"channels": ["sales"]}]}, []),
    ({"quiet": [{"start": "2024-03-22", "end": "2024-03-24"}]}, ["stuck"]),
    ({"sales": {"mute": True, "below": 900}}, ["surge"]),
    ({"cpu.*": {"least_rows": 9}, "cpu.system": {"above": 40}, "quiet": [SUNDAY]}, ["sunday"]),
]


@pytest.mark.parametrize(("rules", "held_back"), EFFECTS, ids=[str(case[0]) for case in EFFECTS])
def test_a_rule_holds_back_just_its_own_events_in_a_stream_too(detector, rows, tmp_path, rules, held_back):
    ruled = detector.with_rules(rules)
    result = ruled.score(rows)
    assert found(result.events) == [name for name in FAULTS if name not in held_back]
    np.testing.assert_array_equal(result.scores, detector.score(rows).scores)

    stream, changes = ruled.stream(events=True), []
    for first, stop in itertools.pairwise([0, 103, 302, 307, 486, 651, 802, 960, 1100]):
        changes += stream.push(rows[first:stop]).changes
        stream.save(tmp_path / "state")
        stream = ruled.stream(tmp_path / "state", events=True)
    changes = pd.DataFrame(changes + stream.flush().changes)
    closed = changes[changes["event"] == "closed"].sort_values("start")
    assert closed[["start", "end"]].to_numpy().tolist() == result.events[["start", "end"]].to_numpy().tolist()
    assert sorted(changes[changes["event"] == "open"]["id"]) == sorted(closed["id"])


def test_an_event_opens_as_soon_as_it_is_long_enough(detector, rows):
    stream = detector.with_rules({"sales": {"least_rows": 8}}).stream(events=True)
    assert not stream.push(rows[:103]).changes
    assert [change["event"] for change in stream.push(rows[103:108]).changes] == ["open"]


def test_a_limit_alarms_inside_the_band(detector):
    rows = service(300, TRAINED, seed=1)
    top = rows["sales"].nlargest(2)
    assert detector.score(rows).events.empty
    events = detector.with_rules({"sales": {"above": top.mean()}}).score(rows).events
    assert events[["peak", "direction", "value"]].to_numpy().tolist() == [[top.index[0], "up", top.iloc[0]]]


def test_rows_may_be_absent_in_a_quiet_period_but_not_beyond_it(detector):
    rows, ruled = service(600, TRAINED, seed=1), detector.with_rules({"quiet": [SUNDAY]})
    assert ruled.score(rows.drop(range(482, 493))).events.empty
    assert ruled.score(rows.drop(range(482, 500))).events["kind"].tolist() == ["missing"]


def test_quiet_periods_are_not_learned_from_and_need_times(caplog):
    ruled = fit_toy(service(TRAINED), rules={"quiet": [{"start": "Saturday", "end": "Monday 05:00"}]})
    reference = ruled.update(service(168, TRAINED)).model.reference
    hours = np.concatenate([piece.position for piece in [*reference.trained, *reference.held_out]]) % 168
    assert set(hours) == set(range(6, 120))
    undated = service(600).drop(columns="time")
    assert ruled.score(undated).events is not None and "quiet periods do not apply" in caplog.text
    with pytest.raises(jaxtsad.InputError, match="quiet periods need times"):
        fit_toy(undated, rules=ruled.rules)
    partly = fit_toy(service(TRAINED), rules={"quiet": [SUNDAY | {"channels": "sales"}]}).model.reference
    assert (~partly.trained[0].observed).sum(0).tolist() == [4 * 11, 0, 0, 0]


def test_rules_are_saved_and_outlast_other_changes(detector, rows, tmp_path):
    rules = {"sales": {"direction": "down"}}
    detector.with_rules({"*": {"mute": True}}).with_rules(rules).save(tmp_path / "model")
    loaded = jaxtsad.load(tmp_path / "model", TOY).with_settings({"threshold.source": "all"})
    assert loaded.rules == loaded.update(service(50, TRAINED)).rules == rules
    assert found(loaded.score(rows).events) == list(FAULTS)[1:] and not loaded.with_rules(None).rules
    with pytest.raises(jaxtsad.InputError, match=r"set events\.band=true"):
        loaded.with_settings({"events.band": False})


def test_a_model_without_a_band_gets_one_for_its_rules(detector, rows):
    older = detector.with_settings({"events.band": False}).model
    older = jaxtsad.Detector(older._replace(calibration=older.calibration._replace(band=None, bars=None)))
    assert found(older.with_rules({"sales": {"direction": "down"}}).score(rows).events) == list(FAULTS)[1:]


def test_rules_apply_to_every_entity(detector, rows):
    fleet = jaxtsad.EntityDetector("host", {"a": detector}).with_rules({"sales": {"direction": "down"}})
    assert found(fleet.score(rows.assign(host="a")).events) == list(FAULTS)[1:]


def test_toml_takes_dotted_names_native_times_and_any_encoding(tmp_path):
    text = '[cpu.user]\nmute = true\n["007"]\nleast_change = "2.5 %"\n'
    text += "[[quiet]]\nstart = 2024-03-01\nend = 2024-03-01T06:00:00\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "rules.toml").write_text(text, encoding)
        rules = parse_rules(rules_as_text(tmp_path / "rules.toml"), COLUMNS)
        assert rules.mute.tolist() == [False, True, False, False] and rules.least_share[3] == 0.025
        assert rules.quiet[0].period.end - rules.quiet[0].period.start == 6 * 3600 * 10**9


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"sale": {"mute": True}}, "unknown channel 'sale': did you mean 'sales'"),
        ({"disk*": {"mute": True}}, r"unknown channel 'disk\*'"),
        ({7: {"mute": True}}, "unknown channel '7'"),
        ({"sales": {"directon": "up"}}, "'sales' has an unknown key 'directon': did you mean 'direction'"),
        ({"sales": {"direction": "lower"}}, "direction must be .* not 'lower'"),
        ({"sales": {"least_change": -1}}, "least_change must be"),
        ({"sales": {"least_rows": 2.5}}, "least_rows must be"),
        ({"sales": {"mute": "no"}}, "mute must be true or false"),
        ({"sales": {"above": float("nan")}}, "above must be a number"),
        ({"sales": {"above": 1, "below": 2}}, "'sales' has `below` over `above`"),
        ({"direction": "down"}, "write a table for each channel"),
        ({"quiet": [{"start": "2024-03-02", "end": "2024-03-01"}]}, "2024-03-02 to 2024-03-01 ends before"),
        ({"quiet": [{"start": "Sunday", "ends": "Monday"}]}, "unknown key 'ends'"),
        ({"quiet": [{"start": "Sundy", "end": "Monday"}]}, "'Sundy' cannot start or end"),
        ({"quiet": [{"start": 1, "end": 2}]}, "needs times, not row numbers"),
        ({"quiet": [SUNDAY | {"channels": "sale"}]}, "unknown channel 'sale'"),
        ("absent.toml", "cannot read the rules in absent.toml"),
        (__file__, "is not valid TOML"),
    ],
    ids=range(18),
)
def test_a_faulty_rule_is_named(detector, rules, words):
    with pytest.raises(jaxtsad.InputError, match=words):
        detector.with_rules(rules)


def test_an_update_makes_a_burst_harmless_but_not_a_worse_one_and_not_for_ever(detector, tmp_path):
    def bursts(count, first, *changes):
        frame = service(count, first, seed=first)
        for start, length, size in changes:
            frame.loc[start : start + length - 1, "cpu.user"] += size
        return frame

    detector.update(bursts(200, TRAINED, (90, 8, 20))).save(tmp_path / "model")
    updated = jaxtsad.load(tmp_path / "model", TOY)
    later = bursts(1000, TRAINED + 200, (100, 8, 22), (300, 8, 60), (500, 8, -20), (700, 60, 20))
    assert (updated.score(later).events["start"] + 5).floordiv(100).tolist() == [3, 5, 7]
    for first in range(TRAINED + 200, TRAINED + 1700, 500):
        updated = updated.update(bursts(500, first))
    assert len(updated.score(bursts(300, TRAINED + 1700, (100, 8, 22))).events) == 1
