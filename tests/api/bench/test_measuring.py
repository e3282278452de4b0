"""The benchmark on the devices at hand."""

import dataclasses
import json
import re

import jax
import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.bench import measuring, timing
from jaxtsad.api.bench.peaks import peak_flops
from jaxtsad.api.bench.table import as_table
from jaxtsad.diffusion.samplers import make_chain, sample
from jaxtsad.diffusion.schedules import make_schedule
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.scoring.chain import ORDER
from tests.runtime.launching import assert_succeeded, launch
from tests.toy import TOY

pytestmark = pytest.mark.xdist_group("bench")
DESIGNED = ["method", "job", "devices", "compile_seconds", "per_second", "share_of_peak", "memory_bytes"]
CHANNELS, ROWS, BATCH, PASSES = 3, 96, 5, 2
PRODUCT_FLOPS = 2 * 8 * 8 * CHANNELS  # The toy multiplies a window of 8 rows by a square matrix.


def _sampled(config, params, window, key):
    chain = make_chain(make_schedule("linear", 10), "ddim", 4, PASSES)
    return sample(chain, lambda x, step: params["mix"] @ x, window.values, key).final[..., None]


@pytest.fixture(scope="module")
def traces(tmp_path_factory):
    return tmp_path_factory.mktemp("traces")


@pytest.fixture(scope="module")
def results(traces):
    """Every call is said to take half a second, so that the rates are known."""

    def half_a_second(call):
        jax.block_until_ready(call())
        return 0.5

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timing, "seconds_of", half_a_second)
        patch.setattr(measuring, "peak_flops", lambda mesh: 1e6)
        method = dataclasses.replace(TOY, residuals=_sampled)
        moving = {"threshold.kind": "drifting"}  # A fixed one leaves no operation to name.
        return jaxtsad.bench(
            method, overrides=moving, channels=CHANNELS, rows=ROWS, batch=BATCH, profile=traces
        )


def test_rates_count_windows_and_rows(results):
    train, score = results
    assert (train.job, train.size, train.per_second) == (
        "train",
        BATCH,
        10 * BATCH / 0.5,
    )  # Ten steps a call.
    assert (score.job, score.size, score.per_second) == ("score", ROWS, ROWS / 0.5)
    assert (train.host_per_second, score.host_per_second) == (None, ROWS / 0.5)
    assert score.memory_bytes >= 2 * ROWS * CHANNELS * 4  # Its input and its channel scores.
    assert not any(result.estimated or result.error or result.note for result in results)


def test_the_share_of_the_peak_counts_gradients_and_every_pass(results):
    train, score = results
    assert train.share_of_peak == pytest.approx(train.per_second * 2 * PRODUCT_FLOPS / 1e6)
    assert score.share_of_peak == pytest.approx(score.per_second * PASSES * PRODUCT_FLOPS / 3 / 1e6)


@pytest.mark.parametrize(
    ("job", "names"),
    [("score", [*ORDER, "network", "sampler", "denoiser"]), ("train", ["network", "optimizer"])],
)
def test_a_trace_names_the_stages_the_network_and_the_sampler(results, traces, job, names):
    (trace,) = (traces / f"toy-{job}-1").rglob("*.xplane.pb")
    paths = re.findall(rb"jit\([ -~]+", trace.read_bytes())
    assert set(names) <= set(re.split(r"[/()]", b"/".join(paths).decode()))


def test_the_table_has_a_row_for_each_job_and_count(results):
    doubled = dataclasses.replace(results[1], devices=2, per_second=345.6, per_second_range=(300, 400))
    failed = dataclasses.replace(results[0], method="big", error="out of memory", per_second=None)
    table = re.sub(" +", " ", as_table([*results, doubled, failed]))
    assert re.search(r"\| toy \| score \| 2 \| 96 rows \|.*\| 346 \(300 to 400\) \|.*\| 1.80 \|", table)
    assert "| big | train | 1 | failed |" in table and "- big, train, 1 device(s): out of memory" in table


def test_the_warm_up_is_not_timed_and_the_rate_is_the_median_calls(monkeypatch):
    seconds = iter([100, 0.125, 0.0625, 0.125, 0.25, 100])
    monkeypatch.setattr(timing, "seconds_of", lambda call: next(seconds))
    assert timing.rate_of(None, 10) == (80, (40, 160))


def test_a_known_chips_peak_comes_from_the_table():
    class Device:
        device_kind = "TPU v5 lite"

    class Slice:
        devices, size = np.array([Device()] * 4), 4

    assert peak_flops(Slice()) == 4 * 197e12
    assert 1e6 < peak_flops(device_mesh()) < 1e14


def test_steps_that_skip_their_update_are_noted():
    broken = dataclasses.replace(
        TOY, phases=lambda config: [jaxtsad.Phase("all", lambda *_: jax.numpy.float32("nan"), 10)]
    )
    (train,) = jaxtsad.bench(broken, jobs="train", channels=CHANNELS)
    assert "not finite" in train.note


def test_a_program_that_fails_costs_only_its_own_row(monkeypatch):
    def measure(workload, job, mesh, folder):
        if job == "score":
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED:\n too large")
        return workload.measurement(job, 1, "cpu", compile_seconds=1.0)

    monkeypatch.setattr("jaxtsad.api.bench.running.measure", measure)
    score, train = jaxtsad.bench(TOY, jobs=["score", "train"], devices=1)
    assert score.error.endswith("RESOURCE_EXHAUSTED: too large") and train.error is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": "d3"}, "did you mean 'd3r'"),
        ({"jobs": "scor"}, "did you mean 'score'"),
        ({"channels": 0}, "channels must be a whole number"),
        ({"batch": 1.5}, "batch must be a whole number"),
        ({"devices": [1, 2]}, r"JAX sees 1 device\(s\), not 2"),
        ({"overrides": {"train.step": 1}}, "train.steps"),
        ({"overrides": {"compute.kernels": "triton"}}, "set it to auto"),
        ({"time_limit": 5}, "for a target's compiler"),
        ({"profile": __file__}, "cannot make the folder"),
    ],
)
def test_bad_requests_are_refused_before_any_work(arguments, message):
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.bench(**arguments)


def run_command(*arguments, devices):
    options = "--method", "toy", "--channels", CHANNELS, "--rows", ROWS, "--json"
    hosts = launch("tests.api.bench.command", "bench", *options, *arguments, devices=devices)
    assert_succeeded(hosts)
    assert not any(host.stdout for host in hosts[1:])
    rows = json.loads(hosts[0].stdout)
    assert all(row["estimated"] is False and all(row[key] for key in DESIGNED) for row in rows)
    return [(row["job"], row["devices"], row["size"]) for row in rows]


@pytest.mark.slow
def test_a_scaling_table_on_four_devices():
    rows = run_command("--devices", "1,4", devices=[4])
    assert rows == [("train", 1, 6), ("train", 4, 6), ("score", 1, ROWS), ("score", 4, 4 * ROWS)]


@pytest.mark.slow
def test_two_hosts_share_the_devices_and_only_the_first_prints():
    rows = run_command("--distributed", "--devices", "2,4", devices=[2, 2])
    assert rows == [("train", 2, 6), ("train", 4, 6), ("score", 2, 2 * ROWS), ("score", 4, 4 * ROWS)]
