"""Compiles the kernels, and every method's sharded train step and scorer at `paper` size, for a TPU v5e 2x2.

Start it with `make tpu-check`, which sets what libtpu needs. Nothing runs on a TPU.
"""

import argparse
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

if os.environ.get("TPU_SKIP_MDS_QUERY") != "1":
    raise SystemExit("run .ci/tpu-check instead: without its settings libtpu looks for a metadata server")

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.scoring.programs import window_program
from jaxtsad.scoring.runner import Runner, Windows
from jaxtsad.sharding import SPLIT, WHOLE, device_mesh
from jaxtsad.training.data import TrainingData
from jaxtsad.training.step import phase_programs
from jaxtsad_kernels.cases import CASES, offset_case, topk_case, with_gradients

Program = tuple[str, Any, bool]  # A label, the lowered program, and whether it must hold a Pallas kernel.

CHIP_BYTES = 16 * 2**30
CHANNELS, SERIES_ROWS, BATCH = 38, 32_768, 128
OWN_CHANNELS = {
    "diffusion": 5,
    "diffusion_ae": 5,
}  # The U-Net's size follows the channels, and its paper has 5.
MOST_COMPILERS = 4  # Each can take a few gigabytes.
LARGEST_CASES = {"offset 3976x4": offset_case(3976, 4), "topk 256x512": topk_case(256, 512, 1, 128)}


def placed(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    sharding = NamedSharding(mesh, spec)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


def kernel_programs(mesh: Mesh) -> Iterator[Program]:
    for name, case in (CASES | LARGEST_CASES).items():
        shapes = case.batched_shapes(BATCH)
        specs = tuple(SPLIT if len(shape) > 1 else WHOLE for shape in shapes)
        sharded = jax.shard_map(case.operator, mesh=mesh, in_specs=specs, out_specs=SPLIT)
        for dtype in ("float32", "bfloat16"):
            arrays = [
                placed(jax.ShapeDtypeStruct(shape, dtype), mesh, spec)
                for shape, spec in zip(shapes, specs, strict=True)
            ]
            lowered = jax.jit(with_gradients(sharded)).lower(arrays[0], *arrays)
            yield f"{name}, {dtype}, with gradients", lowered, True


def method_programs(name: str, mesh: Mesh) -> Iterator[Program]:
    method, config = get_method(name), frozen(jaxtsad.get_config(name, "paper"))
    uses_kernel, key = name in ("d3r", "deanomaly"), jax.random.key(0)
    channels = OWN_CHANNELS.get(name, CHANNELS)
    params = placed(jax.eval_shape(lambda: method.init(config, key, channels)), mesh, WHOLE)
    key_data = placed(jax.random.key_data(key), mesh, WHOLE)

    values, starts = np.zeros((SERIES_ROWS, channels), np.float32), np.zeros(SERIES_ROWS, np.int32)
    rows = Rows(values, values == 0, values[:, :5], starts)
    trained = rows._replace(targets=values if method.targets else None)
    data = TrainingData(trained, starts, np.int32(1), starts[: config.train.validation_windows])
    phases = method.phases(config)
    for index in range(len(phases)):
        programs = phase_programs(method, config, index, mesh)
        state = jax.eval_shape(programs.start, params, key_data)
        lowered = programs.advance.lower(*placed((state, data), mesh, WHOLE))
        yield f"{name}, train step of phase {index + 1}", lowered, uses_kernel and index == len(phases) - 1

    # The chips can hold no arrays, so a runner on the CPU lays out one chip's share.
    runner = Runner(method, config, {}, 0, device_mesh(jax.devices()[:1]))
    lane, tiles = runner.lanes(rows, Windows(*np.zeros((3, 1), np.int32)))
    lanes = placed(jax.tree.map(lambda field: field.repeat(mesh.size, 0), lane), mesh, SPLIT)
    lowered = window_program(method, config, mesh).lower(params, lanes, key_data, np.int32(tiles))
    yield f"{name}, scorer", lowered, uses_kernel


def compile_and_report(label: str, lowered: Any, needs_kernel: bool) -> list[str]:
    """Prints a row of the table, and returns what is wrong with the program."""
    compiled = lowered.compile()
    text, memory = compiled.as_text(), compiled.memory_analysis()
    size = (
        memory.argument_size_in_bytes
        + memory.output_size_in_bytes
        - memory.alias_size_in_bytes
        + memory.temp_size_in_bytes
        + memory.generated_code_size_in_bytes
    )
    kernels = text.count('custom_call_target="tpu_custom_call"')
    print(f"| {label} | {size / 2**20:.1f} | {kernels} |\n", end="", flush=True)
    faults = {
        "does not fit a chip": size > CHIP_BYTES,
        "holds no Pallas kernel": needs_kernel and not kernels,
        "gathers from the other chips": re.search(r" all-gather(-start)?\(", text),
    }
    return [f"{label} {fault}" for fault, found in faults.items() if found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = ["kernels", *METHODS]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    mesh = device_mesh(topologies.get_topology_desc("v5e:2x2", "tpu").devices)
    print("| Program | MiB a chip | Pallas calls |\n| --- | --- | --- |")
    with ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), MOST_COMPILERS)) as compilers:
        jobs = [
            compilers.submit(compile_and_report, *program)
            for part in options.only
            for program in (kernel_programs(mesh) if part == "kernels" else method_programs(part, mesh))
        ]
    faults = [fault for job in jobs for fault in job.result()]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
