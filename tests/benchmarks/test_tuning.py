"""The search for a tuned twin's setup, with made-up rates in place of timings."""

import math

import pytest

from benchmarks.speed.race.tuning import Probe, Search, Setup

START = Setup(8, tuned=True, processes=True)


def search(rate, batch=None, **limits):
    return Search(lambda setup: Probe(rate(setup), 10.0 * setup.compiled), 2, batch, **limits)


def peak_at(size):
    return lambda setup: (1 + setup.processes) / (1 + abs(math.log(setup.microbatch / size)))


@pytest.mark.parametrize("size", [1, 8, 256])
def test_microbatches_are_tried_until_a_larger_one_is_slower(size):
    tuning = search(peak_at(size))
    assert [setup.microbatch for setup in tuning.finalists(START, False, True)] == [size, size]
    for compiled in (False, True):
        assert START._replace(microbatch=2 * size, compiled=compiled, frozen=compiled) in tuning.tried


def test_a_training_microbatch_divides_a_processs_share_of_the_batch_and_may_be_all_of_it():
    tuning = search(peak_at(100), batch=12)
    (best,) = tuning.finalists(START._replace(microbatch=1), False, False)
    assert best.microbatch == 6
    assert [setup.microbatch for setup in tuning.tried if setup.processes and not setup.one_dnn] == [
        1,
        2,
        3,
        6,
    ]


@pytest.mark.parametrize("switch", ["one_dnn", "channels_last", "processes", "frozen"])
@pytest.mark.parametrize("wanted", [False, True])
def test_each_switch_ends_on_its_faster_side(switch, wanted):
    tuning = search(lambda setup: 1.0 + (getattr(setup, switch) == wanted) + setup.compiled)
    assert getattr(tuning.finalists(START, True, True)[-1], switch) == wanted


def test_training_is_never_frozen_and_only_images_change_their_layout():
    tuning = search(peak_at(8), batch=64)
    tuning.finalists(START, False, True)
    assert any(setup.compiled for setup in tuning.tried)
    assert not any(setup.frozen or setup.channels_last for setup in tuning.tried)


@pytest.mark.parametrize(("gain", "compiled"), [(0.5, [False]), (1.1, [False, True]), (2, [True])])
def test_a_finalist_that_is_far_behind_does_not_race(gain, compiled):
    finalists = search(lambda setup: gain**setup.compiled).finalists(START, False, True)
    assert [setup.compiled for setup in finalists] == compiled


def test_the_limit_on_compiling_is_recorded_and_never_leaves_the_largest_microbatch_the_best():
    tuning = search(lambda setup: peak_at(64 if setup.compiled else 8)(setup), compile_seconds=35)
    assert tuning.finalists(START, False, True)[-1].microbatch == 64
    tuning = search(peak_at(8), compile_seconds=5)
    tuning.finalists(START, False, True)
    record = tuning.record()
    assert sum(setup["compiled"] for setup in record["tried"]) == 1
    assert {setup["reason"] for setup in record["skipped"]} == {
        "compiling had taken 10 s, with a limit of 5 s"
    }
