"""Compiles each Pallas kernel, with its gradients, for TPU slices or for a GPU.

Start it with `make tpu-check` or `make gpu-check`. For a GPU it shows what each kernel asks of the card.
"""

import argparse
import functools
import os
import re
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import gpu_resources
import jax
from jax.sharding import Mesh

from jaxtsad.api.bench import compiled_text
from jaxtsad.api.bench.compiler_process import limit_cpu_time
from jaxtsad.api.bench.measurement import in_one_line
from jaxtsad.api.bench.programs import compile_afresh, shapes_on
from jaxtsad.api.bench.targets import Target
from jaxtsad.runtime.sharding import SPLIT, WHOLE, device_mesh
from jaxtsad_kernels.cases import CASES, Case, nearest_case, offset_case, topk_case, with_gradients
from jaxtsad_kernels.limits import shared_bytes

BATCH = 128
CPU_SECONDS = 90  # For each case. Most take a few.
TARGETS = {"tpu": ("v5e:2x2", "v6e:4x4"), "gpu": ("h100", "a100")}
GPU_KERNELS = {"h100": ("mosaic_gpu", 9.0), "a100": ("triton", 8.0)}  # What `auto` takes there.
LARGEST_ON_TPU = {
    "offset 3976x4": offset_case(3976, 4),
    "topk 256x512": topk_case(256, 512, 1, 128),
    "nearest 512x8192": nearest_case(512, 8192, 64),
}
HEADERS = {
    "tpu": ["MiB a chip", "Kernel calls"],
    "gpu": ["Back end", "Registers", "Spilled bytes", "Shared bytes"],
}

Outcome = tuple[list[Any], list[str]]  # The cells of a row of the table, and what is wrong.


def lowered(case: Case, dtype: str, mesh: Mesh, implementation: str | None = None) -> Any:
    shapes = case.batched_shapes(BATCH)
    specs = tuple(SPLIT if len(shape) > 1 else WHOLE for shape in shapes)
    operator = functools.partial(case.operator, implementation=implementation)
    sharded = jax.shard_map(operator, mesh=mesh, in_specs=specs, out_specs=SPLIT)
    arrays = [
        shapes_on(jax.ShapeDtypeStruct(shape, dtype), mesh, spec)
        for shape, spec in zip(shapes, specs, strict=True)
    ]
    return jax.jit(with_gradients(sharded)).lower(arrays[0], *arrays)


def on_tpu(target: Target, case: Case, dtype: str, mesh: Mesh) -> Outcome:
    compiled = compile_afresh(lambda: lowered(case, dtype, mesh))
    text = compiled.executable.as_text()
    calls = sum(operation.is_kernel for operation in compiled_text.operations_in_turn(text))
    faults = {
        "it does not fit a chip": compiled.memory_bytes > target.chip.memory_bytes,
        "it holds no Pallas kernel": not calls,
        "it gathers from the other chips": compiled_text.largest_gather(text),
    }
    return [f"{compiled.memory_bytes / 2**20:.1f}", calls], [fault for fault in faults if faults[fault]]


def on_gpu(target: Target, case: Case, dtype: str, mesh: Mesh) -> Outcome:
    back_end, capability = GPU_KERNELS[target.name]
    program = lowered(case, dtype, mesh, back_end)
    if back_end == "triton":
        kernels = gpu_resources.of_triton(program, capability)
    else:
        kernels = gpu_resources.of_mosaic(program)
    faults = {
        "it holds no Pallas kernel": not re.search(rf"custom_call @\S*{back_end}", program.as_text()),
        "it needs too much shared memory": any(
            own.shared_bytes > shared_bytes(capability) for own in kernels
        ),
    }
    figures = [", ".join(map(str, column)) for column in zip(*kernels, strict=True)] or ["as above"] * 3
    return [back_end, *figures], [fault for fault in faults if faults[fault]]


def cases_for(target: Target, every: bool) -> Iterator[tuple[str, Case, str]]:
    """Without `every`, only an operator's first case also comes in bfloat16, and on a second TPU."""
    tpu, seen = target.chip.platform == "tpu", set()
    back_end = "mosaic_tpu" if tpu else GPU_KERNELS[target.name][0]
    for name, case in (CASES | (LARGEST_ON_TPU if tpu else {})).items():
        operator = name.split()[0]
        whole, seen = every or operator not in seen, seen | {operator}
        if find_spec(f"jaxtsad_kernels.{operator}.{back_end}") and (
            whole or target.name != TARGETS["tpu"][1]
        ):
            yield name, case, "float32"
            if whole and operator != "nearest":  # The nearest windows take bfloat16 as float32.
                yield name, case, "bfloat16"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=TARGETS)
    parser.add_argument("--all", action="store_true", help="every case in both types, on both targets")
    options, faults = parser.parse_args(), []
    targets = [Target.named(name) for name in TARGETS[options.platform]]
    os.environ.update(targets[0].environment())  # No compiler has loaded yet.
    jax.config.update("jax_platforms", "cpu")
    check: Callable[..., Outcome] = on_tpu if options.platform == "tpu" else on_gpu
    header = ["Target", "Case", "Type", *HEADERS[options.platform]]
    print(f"| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for target in targets:
        mesh = device_mesh(target.devices())
        for name, case, dtype in cases_for(target, options.all):
            print(
                f"| {target.name} | {name} | {dtype} | ", end="", flush=True
            )  # Shown even if time runs out.
            limit_cpu_time(CPU_SECONDS)
            try:
                with target.assumed():
                    cells, own = check(target, case, dtype, mesh)
            except Exception as failure:  # One compiler's refusal must not hide the other results.
                cells, own = ["failed"], [in_one_line(failure)]
            print(*cells, sep=" | ", end=" |\n", flush=True)
            faults += [f"{target.name}, {name}, {dtype}: {fault}" for fault in own]
    print()
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
