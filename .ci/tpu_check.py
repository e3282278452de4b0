"""Compiles the kernels, and every method's sharded train steps and scorer at `paper` size, for TPU slices.

Start it with `make tpu-check`, which sets what libtpu needs. Nothing runs on a TPU.
"""

import argparse
import dataclasses
import functools
import math
import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

if os.environ.get("TPU_SKIP_MDS_QUERY") != "1":
    raise SystemExit("run .ci/tpu-check instead: without its settings libtpu looks for a metadata server")

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxtsad
from jaxtsad.config.editing import frozen
from jaxtsad.data.rows import Rows
from jaxtsad.methods import batch_sizes
from jaxtsad.methods.registry import DEFAULT_METHOD, METHODS, get_method
from jaxtsad.runtime.sharding import SPLIT, WHOLE, device_mesh
from jaxtsad.training.data import TrainingData
from jaxtsad.training.step import phase_programs
from jaxtsad_kernels.cases import CASES, nearest_case, offset_case, topk_case, with_gradients

Program = tuple[str, Any, bool]  # A label, the lowered program, and whether it must hold a Pallas kernel.


class Slice(NamedTuple):
    chip_bytes: int
    parts: list[str]


PARTS = ["kernels", *METHODS]
SLICES = {
    "v5e:2x2": Slice(16 * 2**30, PARTS),
    "v6e:4x4": Slice(32 * 2**30, ["kernels", DEFAULT_METHOD]),  # Four hosts.
}
CHANNELS, SERIES_ROWS, BATCH = 38, 32_768, 128
CHIP_ROWS, FULL_CHIP_ROWS = 512, 8192  # Of the scored series. The compiler takes far longer for more.
OWN_CHANNELS = {"diffusion": 5, "diffusion_ae": 5}  # The U-Net grows with the channels, and its paper has 5.
TRAINED_WITH_KERNELS, SCORED_WITH_KERNELS = {"d3r", "deanomaly"}, {"d3r", "deanomaly", "onestep"}
MOST_COMPILERS = 4  # Each can take a few gigabytes.
MOST_GATHERED_VALUES = CHIP_ROWS  # Chips exchange summaries of their stretches, never the stretches.
LARGEST_CASES = {
    "offset 3976x4": offset_case(3976, 4),
    "topk 256x512": topk_case(256, 512, 1, 128),
    "nearest 512x8192": nearest_case(512, 8192, 64),
}


def placed(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    sharding = NamedSharding(mesh, spec)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), tree)


def kernel_programs(mesh: Mesh) -> Iterator[Program]:
    for name, case in (CASES | LARGEST_CASES).items():
        shapes = case.batched_shapes(BATCH)
        specs = tuple(SPLIT if len(shape) > 1 else WHOLE for shape in shapes)
        sharded = jax.shard_map(case.operator, mesh=mesh, in_specs=specs, out_specs=SPLIT)
        # The nearest windows take bfloat16 as float32.
        for dtype in ("float32",) if name.startswith("nearest") else ("float32", "bfloat16"):
            arrays = [
                placed(jax.ShapeDtypeStruct(shape, dtype), mesh, spec)
                for shape, spec in zip(shapes, specs, strict=True)
            ]
            lowered = jax.jit(with_gradients(sharded)).lower(arrays[0], *arrays)
            yield f"{name}, {dtype}, with gradients", lowered, True


def blank_rows(count: int, channels: int) -> Rows:
    values = np.zeros((count, channels), np.float32)
    return Rows(values, values == 0, np.zeros((count, 5), np.float32), np.zeros(count, np.int32))


def train_programs(name: str, mesh: Mesh) -> Iterator[Program]:
    method, config = get_method(name), frozen(jaxtsad.get_config(name, "paper"))
    key, channels = jax.random.key(0), OWN_CHANNELS.get(name, CHANNELS)
    params = jax.eval_shape(lambda: method.init(config, key, channels))
    rows, starts = blank_rows(SERIES_ROWS, channels), np.zeros(SERIES_ROWS, np.int32)
    rows = rows._replace(targets=rows.values if method.targets else None)
    data = TrainingData(rows, starts, np.int32(1), starts[: config.train.validation_windows])
    config = batch_sizes.with_microbatch(method, config, params, rows)
    phases = method.phases(config)
    for index in range(len(phases)):
        programs = phase_programs(method, config, index, mesh)
        state = jax.eval_shape(programs.start, *placed((params, jax.random.key_data(key)), mesh, WHOLE))
        lowered = programs.advance.lower(*placed((state, data), mesh, WHOLE))
        needs_kernel = name in TRAINED_WITH_KERNELS and index == len(phases) - 1
        yield f"{name}, train step of phase {index + 1}", lowered, needs_kernel


@functools.cache
def untrained_model(name: str) -> Any:
    """A model of the right shapes. A paper's network is slow on a CPU, so a stand-in is fitted."""
    method, channels, key = get_method(name), OWN_CHANNELS.get(name, CHANNELS), jax.random.key(0)
    config = jaxtsad.get_config(name, "paper", {"train.steps": 0})
    train = np.random.default_rng(0).normal(size=(SERIES_ROWS // 16, channels))
    if name == DEFAULT_METHOD:
        return jaxtsad.fit(train, config=config, progress=False).model
    params = jax.eval_shape(lambda: method.init(frozen(config), key, channels))
    window = blank_rows(config.window, channels)
    views = jax.eval_shape(functools.partial(method.residuals, frozen(config)), params, window, key).shape[-1]
    stand_in = dataclasses.replace(
        method,
        init=lambda config, key, channels: {},
        residuals=lambda config, params, window, key: window.values[..., None].repeat(views, -1),
        residuals_of_rows=None,
        prime=None,
        targets=None,
    )
    model = jaxtsad.fit(train, method=stand_in, config=config, progress=False).model
    return model._replace(method=method, params=jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), params))


def scorer_program(model: Any, mesh: Mesh, chip_rows: int) -> Program:
    """`detector.scorer`, from raw rows to flags, on a series that the chips split over time."""
    detector = jaxtsad.Detector(model)
    values = jax.ShapeDtypeStruct((chip_rows * mesh.size, len(detector.columns)), "float32")
    arguments = placed(detector.scorer, mesh, WHOLE), placed(values, mesh, SPLIT)
    lowered = jax.jit(lambda scorer, values: scorer(values)).lower(*arguments)
    return f"{model.method.name}, scorer", lowered, model.method.name in SCORED_WITH_KERNELS


def programs_of(part: str, mesh: Mesh, chip_bytes: int | None) -> Iterator[Program]:
    """With `chip_bytes`, batches get the sizes that they would have on such a chip, and not the presets'."""
    if part == "kernels":
        yield from kernel_programs(mesh)
        return
    model = untrained_model(part)
    with mock.patch.object(batch_sizes, "accelerator_memory", lambda: chip_bytes):
        yield from train_programs(part, mesh)
        yield scorer_program(model, mesh, FULL_CHIP_ROWS if chip_bytes else CHIP_ROWS)


def largest_gather(text: str) -> int:
    """The values in the largest array of any all-gather."""
    results = " ".join(re.findall(r" = (.*?) all-gather(?:-start)?\(", text))
    return max(
        (math.prod(map(int, shape.split(","))) for shape in re.findall(r"\[([\d,]+)]", results)), default=0
    )


def compile_and_report(topology: str, label: str, lowered: Any, needs_kernel: bool) -> list[str]:
    """Prints a row of the table, and returns what is wrong with the program."""
    try:
        compiled = lowered.compile()
    except jax.errors.JaxRuntimeError as failure:
        return [f"{topology}: {label} does not compile: {str(failure)[:1000]}"]
    text, memory = compiled.as_text(), compiled.memory_analysis()
    size = (
        memory.argument_size_in_bytes
        + memory.output_size_in_bytes
        - memory.alias_size_in_bytes
        + memory.temp_size_in_bytes
        + memory.generated_code_size_in_bytes
    )
    kernels, gathered = text.count('custom_call_target="tpu_custom_call"'), largest_gather(text)
    print(f"| {topology} | {label} | {size / 2**20:.1f} | {kernels} | {gathered} |\n", end="", flush=True)
    faults = {
        "does not fit a chip": size > SLICES[topology].chip_bytes,
        "holds no Pallas kernel": needs_kernel and not kernels,
        "gathers from the other chips": gathered > (MOST_GATHERED_VALUES if "scorer" in label else 0),
    }
    return [f"{topology}: {label} {fault}" for fault, found in faults.items() if found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, help="by default, the parts that each slice lists"
    )
    parser.add_argument("--slices", nargs="+", choices=SLICES, default=list(SLICES))
    parser.add_argument("--full-size", action="store_true", help="batches that fill a chip; much slower")
    options, jobs = parser.parse_args(), []
    print("| Slice | Program | MiB a chip | Pallas calls | Most values gathered |\n" + "| --- " * 5 + "|")
    with ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), MOST_COMPILERS)) as compilers:
        for topology in options.slices:
            mesh = device_mesh(topologies.get_topology_desc(topology, "tpu").devices)
            hosts = len({device.process_index for device in mesh.devices})
            print(f"| {topology} | {mesh.size} chips on {hosts} host(s) | | | |", flush=True)
            chip_bytes = SLICES[topology].chip_bytes if options.full_size else None
            for part in options.only or SLICES[topology].parts:
                for program in programs_of(part, mesh, chip_bytes):
                    jobs.append(compilers.submit(compile_and_report, topology, *program))
    faults = [fault for job in jobs for fault in job.result()]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
