"""Estimates for a target. `make tpu-check` and `make gpu-check` run the real compilers."""

import signal
import subprocess
import sys

import pytest

import jaxtsad
from jaxtsad.api.bench import compiled_text, compiler_process, targets
from jaxtsad.api.bench.estimating import estimate, read_figures
from jaxtsad.api.bench.programs import Program
from jaxtsad.api.bench.table import as_table
from jaxtsad.api.bench.targets import Target
from jaxtsad.api.bench.workload import Workload
from jaxtsad.methods.batch_sizes import accelerator_memory
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad_kernels.target import Target as Lowering
from tests.toy import TOY

pytestmark = pytest.mark.xdist_group("bench")


def instruction(opcode, source="", cycles=None, rest=""):
    config = f', backend_config={{"estimated_cycles":"{cycles}"}}' if cycles else ""
    return f'  %x.1 = f32[8]{{0:T(8)}} {opcode}(%p){rest}, metadata={{op_name="jit(f)/{source}"}}{config}'


def kernel(source, **cost):
    fields = ",".join(f'"{name}":"{count}"' for name, count in cost.items())
    rest = ', custom_call_target="tpu_custom_call"' + f', "cost_estimate":{{{fields}}}' * bool(cost)
    return instruction("custom-call", source, rest=rest)


def computation(name, *lines):
    return "\n".join([f"{name} (p: f32[8]) -> f32[8] {{", "  %p = f32[8]{0} parameter(0)", *lines, "}"])


TEXT = "\n".join(
    [
        computation("%fused", instruction("add", cycles=10**6)),
        computation("%cheap", instruction("copy", cycles=1)),
        computation("%dear", instruction("fusion", "windows/vmap(network)/add", 100, ", calls=%fused")),
        computation("%until", "  %c = s32[]{:T(128)} constant(5)"),
        computation("%inner", instruction("conditional", rest=", branch_computations={%cheap, %dear}")),
        computation("%outer", instruction("while", rest=", condition=%until, body=%inner")),
        computation(
            "ENTRY %main",
            instruction("while", rest=', condition=%until, body=%outer, {"known_trip_count":{"n":"3"}}'),
            kernel(
                "readout/while/body/pallas_call", flops=4096 * 400, transcendentals=1024, bytes_accessed=8
            ),
            kernel("transpose(jvp(smoothing))/pallas_call", flops=1, transcendentals=1024 * 100),
            kernel("threshold/pallas_call"),
            "  %all = (f32[4]{0}, f32[4,6]{1,0}) all-gather-start(%p)",
        ),
    ]
)


def test_the_estimate_sums_loops_dearest_branches_and_kernels():
    program = Program(None, size=1000, steps=1, flops=197e3, arguments=())
    figures = read_figures(TEXT, program, Target.named("v5e:2x2"), devices=4)
    assert figures["per_second"] == pytest.approx(1000 * 1.5e9 / (3 * 5 * 100 + 400 + 100))
    assert figures["share_of_peak"] == pytest.approx(0.75 / 4)
    assert (figures["operations"], figures["kernel_calls"], figures["largest_gather"]) == (19, 3, 24)
    assert figures["by_scope"] == {"windows": 0.75, "readout": 0.2, "smoothing": 0.05}
    sources = ["windows/network/add", "readout/pallas_call", "smoothing/pallas_call (gradient)"]
    assert list(figures["by_source"]) == sources
    assert "1 kernel(s) with no cost estimate, such as threshold/pallas_call" in figures["note"]


def test_a_kernel_that_waits_for_memory_is_charged_for_its_bytes():
    text = computation("ENTRY %main", kernel("copy", flops=4096, bytes_accessed=5000))
    assert [each.cycles(500) for each in compiled_text.operations_in_turn(text)] == [10]


def test_a_gpu_gets_operations_and_no_rate(tmp_path):
    """The CPU's compiler stands in for the GPU's."""
    workload = Workload(TOY, jaxtsad.get_config(TOY), channels=3, rows=64, shapes_only=True)
    result = estimate(workload, "score", Target.named("h100"), device_mesh(), tmp_path)
    assert result.estimated and result.per_second is None and result.size == 64
    assert result.operations > 0 and "windows" in result.by_scope
    assert "network" in (tmp_path / "toy-score-1.hlo.txt").read_text()
    table = as_table([result], top=3)
    assert "estimated by its compiler" in table and "as shares of the operations" in table


def test_sizes_and_kernels_follow_the_target_and_not_this_machine():
    cuda = Lowering("cuda", partitioned=False, interpret=False)
    with Target.named("v6e:4x4").assumed():
        assert accelerator_memory() == 32 * 2**30
    with Target.named("a100").assumed():
        assert "not 8.0" in cuda.refusal("mosaic_gpu") and not cuda.refusal("triton")
    assert accelerator_memory() is None and not cuda.refusal("mosaic_gpu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "v9:2x2"}, "unknown target 'v9:2x2'.*v5e:2x2.*h100"),
        ({"target": "v5e"}, "the shape of its slice, such as v5e:2x4"),
        ({"target": "v5e:2x4", "devices": 16}, r"has 8 device\(s\), not 16"),
        ({"target": "h100", "methods": TOY}, "only the methods that come with jaxtsad"),
        ({"target": "h100", "jobs": "kernels"}, "on a real device"),
        ({"target": "v5e:2x4"}, r'pip install "jax\[tpu\]=='),
        ({"target": "a100"}, "pip install jax-cuda12-pjrt==.* nvidia-cuda-nvcc-cu12"),
    ],
)
def test_a_bad_target_or_a_missing_compiler_is_named(arguments, message, monkeypatch):
    monkeypatch.setattr(targets, "_installed", lambda *names: None)
    with pytest.raises(jaxtsad.InputError, match=message):
        jaxtsad.bench(**arguments)


def test_libtpu_is_never_loaded_without_its_settings(monkeypatch):
    monkeypatch.setattr(targets, "_installed", lambda *names: True)
    monkeypatch.setattr(targets.topologies, "get_topology_desc", lambda *arguments: pytest.fail("loaded"))
    monkeypatch.delenv("TPU_SKIP_MDS_QUERY", raising=False)
    with pytest.raises(RuntimeError, match="may use the network"):
        Target.named("v5e:2x2").devices()


# It stands in for the compiler's process: training never compiles, and scoring does at once.
ENDLESS_TRAINING = """
import os
from jaxtsad.api.bench import compiler_process as own

def estimate(workload, job, target, mesh, folder):
    while job == "train":
        pass
    print("what a compiler prints")
    return workload.measurement(job, 1, "", compile_seconds=1.0, note=os.environ["TPU_SKIP_MDS_QUERY"])

own.estimate, own.device_mesh, own.Target.devices = estimate, list, lambda self: []
own.serve()
"""


@pytest.mark.slow
def test_a_program_past_its_time_limit_fails_and_the_next_still_compiles(monkeypatch):
    popen, children = subprocess.Popen, []

    def start(command, **options):
        children.append(popen([sys.executable, "-c", ENDLESS_TRAINING], **options))
        return children[-1]

    monkeypatch.setattr(targets, "_installed", lambda *names: True)
    monkeypatch.setattr(compiler_process.subprocess, "Popen", start)
    train, score = jaxtsad.bench("autoencoder", target="v5e:2x2", time_limit=0.5)
    assert train.error == "it did not compile within the time limit of 0.5 CPU seconds"
    assert (score.error, score.note, score.estimated) == (None, "1", True)
    assert [child.returncode for child in children] == [-signal.SIGVTALRM, 0]
