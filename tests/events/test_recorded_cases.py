"""The operators' cases that are kept beside the public data sets."""

import pandas as pd
import pytest

import jaxtsad
from tests.events.situations import Fault, Situation, shortcomings

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("faults")]


def faults(channel, *stretches, **demands):
    return [Fault(range(first, last + 1), channel, **demands) for first, last in stretches]


CASES = {
    "outage": (2016, faults("requests", (2516, 2539), slack=0)),
    "lasting-fault": (2016, faults("temperature", (2516, 5015), status=("open", "accepted"))),
    "slow-leak": (2016, faults("memory", (2516, 6047), slack=1000, status=("open",))),
    "deploy-step": (
        2016,
        faults("latency", (2316, 6047), status=("accepted",))
        + faults("cpu", (3216, 3227), (4216, 4227), (5416, 5427)),
    ),
    "steady-growth": (1344, faults("orders", (1906, 1911), (2746, 2751), (3586, 3591))),
    "only-drops": (2016, faults("sales", (2416, 2427), (3016, 3027), (3616, 3627), (4216, 4227))),
    "pump-on-off": (4000, faults("current", (4801, 4840), (6401, 6440))),
    "pump-rare-stop": (4000, faults("motor_temp", (6500, 6559))),
    "broken-relation": (3000, faults("coolant_flow", (3800, 3949), (5000, 5149), slack=20)),
    "night-outage": (2016, faults("logins", (2910, 2921), (4062, 4073))),
    "heavy-latency": (2016, faults("p99_ms", (2816, 2851), (4216, 4251), slack=10)),
    "missed-job-jitter": (2016, faults("records", (2880, 2916), (4176, 4212), slack=36)),
    "month-end": (730, faults("invoices", (850, 850), (989, 989), longest=7)),
    "absent-rows": (2016, faults(None, (2775, 2776), (3343, 3344), kind="missing")),
    "incident-in-training": (2016, faults("latency", (3116, 3163))),
}


@pytest.fixture
def read(data_dir):
    if not (folder := data_dir.parent / "cases" / "operating").is_dir():
        pytest.skip("the operators' cases are absent")
    return lambda name: pd.read_csv(folder / f"{name}.csv.gz")


@pytest.mark.parametrize("name", CASES)
def test_each_fault_is_found(read, name):
    frame, (rows, wanted) = read(name), CASES[name]
    events = jaxtsad.fit(frame[:rows]).score(frame[rows:]).events
    assert shortcomings(Situation(frame, rows, wanted), events) == []


@pytest.mark.parametrize(
    ("name", "rows", "rules", "start"),
    [
        ("only-drops", 2016, {"sales": {"direction": "down"}}, 4216),
        ("tiny-change", 1000, {"null_percent": {"least_change": 1}}, 2600),
    ],
)
def test_a_rule_leaves_only_the_fault(read, name, rows, rules, start):
    frame = read(name)
    assert jaxtsad.fit(frame[:rows], rules=rules).score(frame[rows:]).events.start.tolist() == [start - rows]


def test_an_update_with_a_harmless_burst_leaves_only_the_fault(read):
    frame = read("harmless-recurrence")
    events = jaxtsad.fit(frame[:2016]).update(frame[2016:2616]).score(frame[2616:]).events
    assert [(event.start + 2616, event.leading_channels[0]) for event in events.itertuples()] == [
        (5116, "latency")
    ]
