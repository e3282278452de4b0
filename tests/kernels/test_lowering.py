"""What each platform is handed. `make tpu-check` goes on to run the TPU compiler."""

import collections
import functools
import re

import jax
import numpy as np
import pytest
from jax.sharding import AbstractDevice, AbstractMesh, AxisType, NamedSharding, PartitionSpec

from jaxtsad_kernels import target
from jaxtsad_kernels.cases import CASES, nearest_case, offset_case, topk_case, with_gradients

CALLS = {"mosaic_tpu": "tpu_custom_call", "mosaic_gpu": "mosaic_gpu", "triton": "triton"}
SMALL = {
    "offset": offset_case(8, 3),
    "topk": topk_case(5, 7, heads=2, depth=4),
    "nearest": nearest_case(5, 9, 2),
}
GPU = AbstractDevice("NVIDIA H100", None, "gpu")  # Triton wants to be told of a card.

pytestmark = pytest.mark.filterwarnings("ignore:The Pallas Triton backend is deprecated")


def lower(case, platform, dtype="float32", *, sharding=None, **options):
    """The text of an operator with its gradients. `sharding` is None, "manual" or "automatic"."""
    operator, shapes = functools.partial(case.operator, **options), case.batched_shapes(8)
    specs = tuple(PartitionSpec("devices") if len(shape) > 1 else PartitionSpec() for shape in shapes)
    axes = ((4,), ("devices",), (AxisType.Auto,)) if sharding else ((), ())
    mesh = AbstractMesh(*axes, abstract_device=GPU if platform == "cuda" else None)
    if sharding == "manual":
        operator = jax.shard_map(operator, mesh=mesh, in_specs=specs, out_specs=specs[0])
    arrays = [
        jax.ShapeDtypeStruct(shape, dtype, sharding=NamedSharding(mesh, spec) if sharding else None)
        for shape, spec in zip(shapes, specs, strict=True)
    ]
    with jax.sharding.use_abstract_mesh(mesh):
        traced = jax.jit(with_gradients(operator)).trace(arrays[0], *arrays)
        return traced.lower(lowering_platforms=(platform,)).as_text()


def kernels_in(text):
    called = re.findall(r"custom_call @([\w$.]+)", text)
    return collections.Counter(name for name, call in CALLS.items() for each in called if call in each)


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
@pytest.mark.parametrize(
    ("name", "kernel"), [(name, kernel) for name in CASES for kernel in CASES[name].kernels]
)
def test_the_models_shapes_lower_forward_and_backward(name, dtype, kernel):
    text = lower(CASES[name], target.KERNELS[kernel][0], dtype, implementation=kernel)
    assert kernels_in(text) == {kernel: {"offset": 3, "topk": 2}.get(name.split()[0], 1)}


@pytest.mark.parametrize("kernel", CALLS)
def test_no_score_matrix_reaches_device_memory(kernel):
    case, platform = topk_case(256, 48, heads=2, depth=16), target.KERNELS[kernel][0]
    scores = re.compile(r"x(256x(48|64)|(48|64)x256)x")
    assert scores.search(lower(case, platform, implementation="xla"))
    assert not scores.search(lower(case, platform, implementation=kernel))


@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
@pytest.mark.parametrize("sharding", [None, "manual"])
@pytest.mark.parametrize(
    ("platform", "capability", "kernels"),
    [
        ("cpu", 0, []),
        ("tpu", 0, ["mosaic_tpu"]),
        ("cuda", 9.0, ["mosaic_gpu"]),
        ("cuda", 8.6, ["triton"]),
        ("cuda", 7.5, []),
        ("rocm", 0, []),
    ],
)
def test_the_default_follows_the_platform(case, sharding, platform, capability, kernels, monkeypatch):
    monkeypatch.setattr(target, "_compute_capability", lambda: capability)
    text = lower(case, platform, sharding=sharding)
    assert list(kernels_in(text)) == kernels
    assert "all_gather" not in text


@pytest.mark.parametrize(
    ("case", "platform", "kernel", "sharding", "reason"),
    [
        (SMALL["offset"], "cpu", "triton", None, "needs the platform cuda, not cpu"),
        (SMALL["topk"], "cpu", "mosaic_tpu", None, "needs the platform tpu"),
        (SMALL["offset"], "tpu", "mosaic_tpu", "automatic", "inside jax.shard_map"),
        (SMALL["topk"], "cuda", "triton", "automatic", "inside jax.shard_map"),
        (offset_case(5000, 1), "tpu", "mosaic_tpu", None, "at most 4096"),
        (topk_case(4, 513), "tpu", "mosaic_tpu", None, "at most 512 keys"),
        (topk_case(4, 2048), "cuda", "triton", None, "at most 128 keys"),
        (topk_case(4, 4, depth=65), "cuda", "mosaic_gpu", None, "depth 64"),
        (nearest_case(4, 8193, 1), "tpu", "mosaic_tpu", None, "at most 8192 keys"),
    ],
)
def test_where_a_named_kernel_raises_the_default_takes_xla(case, platform, kernel, sharding, reason):
    with pytest.raises(NotImplementedError, match=reason):
        lower(case, platform, sharding=sharding, implementation=kernel)
    assert not kernels_in(lower(case, platform, sharding=sharding))


def test_offset_on_cpu_never_builds_the_shifted_copies():
    a, b = CASES["offset 64x38"].inputs(8)
    memory = jax.jit(CASES["offset 64x38"].operator).lower(a, b).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 4 * a.nbytes


def test_topk_on_cpu_neither_sorts_nor_holds_all_scores():
    case = topk_case(100, 100, depth=4)
    compiled = jax.jit(case.operator).lower(*case.inputs(16)).compile()
    assert " sort(" not in compiled.as_text()
    assert compiled.memory_analysis().temp_size_in_bytes < np.zeros((16, 4, 100, 100), "float32").nbytes / 2
