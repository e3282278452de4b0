import json

import pytest

from jaxtsad import Measurement

FAILED = Measurement(
    method="d3r",
    job="train",
    devices=1,
    estimated=True,
    device_kind="",
    preset="",
    channels=2,
    error="no room",
)


def test_the_options_reach_the_benchmark_and_a_failed_program_exits_with_1(run, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "jaxtsad.api.bench.running.bench", lambda methods, **own: calls.append((methods, own)) or [FAILED]
    )
    options = "--method d3r --devices 1,2 --devices 8 --batch 7 --set window=32 --target h100 --json"
    result = run("bench", *options.split(), code=1)
    ((methods, own),) = calls
    assert (methods, own["devices"], own["batch"], own["target"]) == (["d3r"], [1, 2, 8], 7, "h100")
    assert own["overrides"] == {"window": "32"}
    assert json.loads(result.stdout)[0]["error"] == "no room" and "1 of 1 programs failed" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"), [("--devices two", "counts such as 1,2,4"), ("--top 5", "give a --target")]
)
def test_bad_options(run, options, message):
    assert message in run("bench", *options.split(), code=2).stderr
