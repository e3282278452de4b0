"""The default, untouched, gives one event for each fault, on the right rows and channel, and few others."""

import pytest

import jaxtsad
from jaxtsad.data.generator import generate
from tests.events.faults import KINDS, shortcomings

pytestmark = pytest.mark.xdist_group("faults")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_one_event(kind, seed, caplog):
    case = kind(100 * KINDS.index(kind) + seed)
    result = jaxtsad.fit(case.frame[: case.train_rows]).score(case.frame, first_row=0)
    assert shortcomings(case, result.events) == []
    assert case.note in caplog.text


@pytest.mark.slow
def test_the_demo_lists_each_anomaly_once():
    case = generate(6000, 6000, anomaly_share=0.015, drift=1.0)
    events = jaxtsad.fit(case.train).score(case.test).events
    measures = jaxtsad.metrics.evaluate_events(case.labels, events)
    assert measures["stretches_found"] == measures["events_per_stretch"] == 1
    assert len(events) <= len(case.causes) + 2
