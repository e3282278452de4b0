"""Two processes on loopback, with a method of two phases."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.runtime.hosts import join_pod
from tests.runtime.launching import assert_succeeded, launch
from tests.toy import TOY, fit_toy, waves

pytestmark = pytest.mark.xdist_group("hosts")
CLOSE = {"rtol": 1e-3, "atol": 1e-6}
TEST = waves(77, seed=1)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Each host's own working folder."""
    return [tmp_path_factory.mktemp("host") for _ in range(2)]


@pytest.fixture(scope="module")
def hosts(tmp_path_factory, folders):
    shared = tmp_path_factory.mktemp("shared")
    np.save(shared / "train.npy", waves(600))
    assert_succeeded(launch("tests.runtime.mishaps", shared, folders=folders))
    return [json.loads((shared / f"host{host}.json").read_text()) for host in range(2)]


@pytest.fixture(scope="module")
def alone():
    return fit_toy(waves(600))


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("early signal", r"TrainingError: interrupted at step \d+ of bias; the state is saved"),
        ("late signal", "TrainingError: interrupted at step 20 of all; the state is saved"),
        ("data", "InputError: host 1 and host 0 differ in their training data:"),
        ("length", "InputError: host 1 and host 0 differ in their training data:"),
        ("seed", "InputError: host 1 and host 0 differ in their seed:"),
        ("setting", "InputError: host 1 and host 0 differ in their train.batch_size:"),
        ("fleet", "InputError: host 1 and host 0 differ in their training data"),
        ("file", "InputError: on host 1: absent.csv"),
        ("checkpoints", "InputError: host 1 and host 0 differ in their use of checkpoints:"),
        ("folder", r"InputError: on host 1: \S+own is not shared with host 0"),
        ("data to score", "InputError: host 1 and host 0 differ in their data to score:"),
        ("file to score", "InputError: on host 1: absent.csv"),
        ("score setting", "InputError: host 1 and host 0 differ in their score.stride:"),
        ("save", "InputError: on host 0: cannot save a model"),
    ],
)
def test_all_hosts_raise_the_same_error(hosts, mishap, message):
    assert hosts[0][mishap] == hosts[1][mishap]
    assert re.match(message, hosts[0][mishap])


def test_a_run_resumes_in_its_second_phase_and_equals_one_host(hosts, alone):
    for host in hosts:
        assert host["resumed"]["steps"] == [60]
        np.testing.assert_allclose(host["resumed"]["scores"], alone.score(TEST).scores, **CLOSE)


def test_one_host_loads_a_model_and_scores_alone(hosts, alone):
    np.testing.assert_allclose(hosts[1]["alone"], alone.score(TEST).scores, **CLOSE)


def test_a_fleet_equals_one_hosts(hosts):
    fleet = jaxtsad.fit_fleet([waves(300, seed=seed) for seed in range(3)], method=TOY)
    for host in hosts:
        np.testing.assert_allclose(host["members"], [own.scores for own in fleet.score([TEST] * 3)], **CLOSE)


def test_all_hosts_start_from_the_weights_that_host_0_primed(hosts):
    assert hosts[0]["primed"] == hosts[1]["primed"] == [1, 1, 1]


def test_only_host_0_writes_a_commands_outputs(hosts, folders, alone):
    assert hosts[1]["fit command"] == hosts[1]["score command"] == {"code": 0, "out": "", "notes": ""}
    written = pd.read_csv(io.StringIO(hosts[0]["score command"]["out"]))
    np.testing.assert_allclose(written["score"], alone.score(waves(600)).scores, **CLOSE)
    assert [(folder / "scores.csv").exists() for folder in folders] == [True, False]


def test_a_command_that_fails_ends_alike_on_all_hosts(hosts):
    first, second = (host["failed command"] for host in hosts)
    assert first["code"] == second["code"] == 2
    assert second["notes"].startswith("error: ") and first["notes"].endswith(second["notes"])


def test_a_pod_that_is_half_described_is_refused(monkeypatch):
    monkeypatch.setenv("JAX_NUM_PROCESSES", "two")
    with pytest.raises(jaxtsad.InputError, match="set JAX_COORDINATOR_ADDRESS"):
        join_pod()


SLURM = {"SLURM_LOCALID": "3", "SLURM_STEP_TASKS_PER_NODE": "8(x4)"}


@pytest.mark.parametrize(
    ("variables", "gpu"),
    [
        (SLURM, 3),
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0,1,2,3,4,5,6,7"}, 3),
        ({"OMPI_COMM_WORLD_LOCAL_RANK": "0", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"}, 0),
        ({"LOCAL_RANK": "1", "LOCAL_WORLD_SIZE": "2"}, 1),
        ({"SLURM_LOCALID": "0", "SLURM_STEP_TASKS_PER_NODE": "1(x4)"}, None),  # It keeps all of its node's.
        (SLURM | {"CUDA_VISIBLE_DEVICES": "3"}, None),
        (SLURM | {"JAX_LOCAL_DEVICE_IDS": "6,7"}, None),
        ({}, None),
    ],
)
def test_processes_that_share_a_node_take_a_gpu_each(monkeypatch, variables, gpu):
    asked = {}
    monkeypatch.setattr("os.environ", {"JAX_NUM_PROCESSES": "32", "JAX_PROCESS_ID": "11", **variables})
    monkeypatch.setattr("jax.distributed.initialize", lambda **arguments: asked.update(arguments))
    monkeypatch.setattr("jaxtsad.runtime.hosts._connect", lambda: None)
    join_pod()
    assert (asked["local_device_ids"], asked["cluster_detection_method"]) == (gpu, "deactivate")


@pytest.mark.slow
def test_hosts_with_different_numbers_of_devices_are_refused():
    for host in launch("jaxtsad", "score", "model", "rows.csv", "--distributed", devices=(1, 2)):
        assert host.returncode == 2 and "error: the hosts have different numbers of devices" in host.stderr
