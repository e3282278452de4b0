"""The registers, spills and shared memory of the GPU kernels in a program.

JAX has no public way to ask, so this uses private ones, and stays out of the package.
"""

import importlib.metadata
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from jax._src.lib import triton
from jax.extend.mlir import ir


class Resources(NamedTuple):
    """Of one kernel: a thread's registers and the bytes that it spills, and a block's shared memory."""

    registers: int
    spilled_bytes: int
    shared_bytes: int


def _from_report(report: str, shared_at_launch: int) -> Resources:
    """From what the assembler, `ptxas -v`, prints. It knows nothing of the launch."""
    fixed = re.search(r"(\d+) bytes smem", report)
    return Resources(
        int(re.search(r"Used (\d+) registers", report)[1]),
        int(re.search(r"(\d+) bytes spill stores", report)[1]),
        shared_at_launch + int(fixed[1] if fixed else 0),
    )


def of_triton(lowered: Any, capability: float) -> list[Resources]:
    """Compiles and assembles each Triton kernel of a lowered program."""
    calls = []

    def visit(operation: Any) -> Any:
        if (
            operation.name == "stablehlo.custom_call"
            and "triton" in operation.attributes["call_target_name"].value
        ):
            calls.append(operation.attributes["mhlo.backend_config"])
        return ir.WalkResult.ADVANCE

    lowered.compiler_ir().operation.walk(visit)
    ptxas = next(file for file in importlib.metadata.files("nvidia-cuda-nvcc-cu12") if file.stem == "ptxas")
    kernels = []
    for call in calls:
        settings = {name: call[name].value for name in ("num_warps", "num_stages")}
        compiled = triton.compile("cuda", call["ir"].value_bytes, str(capability), num_ctas=1, **settings)
        card = re.search(r"\.target (\w+)", compiled.asm)[1]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.ptx").write_text(compiled.asm)
            command = [ptxas.locate(), "-v", f"-arch={card}", "kernel.ptx"]
            report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
        kernels.append(_from_report(report, compiled.smem_bytes))
    return kernels


def of_mosaic(lowered: Any) -> list[Resources]:
    """Compiles a program, and reads what Mosaic GPU dumps of each kernel that it has not compiled before."""
    with tempfile.TemporaryDirectory() as folder:
        dumps = {
            "MOSAIC_GPU_DUMP_PTXAS": "1",
            "MOSAIC_GPU_DUMP_MLIR_PASSES": "1",
            "MOSAIC_GPU_DUMP_TO": folder,
        }
        with mock.patch.dict(os.environ, dumps):
            lowered.compile()
        kernels = []
        for report in sorted(Path(folder).glob("*.ptxas")):
            passes = report.with_suffix(".mlir-passes.log").read_text()
            shared = int(re.search(r"dynamic_shared_memory_size %c(\d+)_i32", passes)[1])
            kernels.append(_from_report(report.read_text(), shared))
    return kernels
