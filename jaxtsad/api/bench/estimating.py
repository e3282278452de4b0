"""A job's figures on a target, from its compiler alone."""

from pathlib import Path
from typing import Any

from jax.sharding import Mesh

from jaxtsad.api.bench import compiled_text
from jaxtsad.api.bench.measurement import Measurement
from jaxtsad.api.bench.programs import Program, score_program, train_program
from jaxtsad.api.bench.targets import Target
from jaxtsad.api.bench.workload import DEVICE_ROWS, Workload

_MOST_SOURCES = 50


def estimate(workload: Workload, job: str, target: Target, mesh: Mesh, folder: Path | None) -> Measurement:
    """Compiles a job for `mesh`, which has the target's devices. `folder` gets the compiled text."""
    platform = target.chip.platform
    if job == "score":
        _ = workload.model  # It is calibrated on this machine, at this machine's sizes.
    with target.assumed():
        if job == "train":
            program = train_program(workload, mesh, platform)
        else:
            program = score_program(workload, mesh, platform, (workload.rows or DEVICE_ROWS) * mesh.size)
    text = program.compiled.executable.as_text()
    if folder:
        (folder / f"{workload.method.name}-{job}-{mesh.size}.hlo.txt").write_text(text)
    figures = program.compiled.figures | read_figures(text, program, target, mesh.size)
    return workload.measurement(job, mesh.size, target.chip.kinds[0], size=program.size, **figures)


def read_figures(text: str, program: Program, target: Target, devices: int) -> dict[str, Any]:
    """The fields of a `Measurement` that the compiled text gives."""
    bytes_a_cycle = target.chip.bandwidth / (target.hertz or 1)
    operations = compiled_text.operations_in_turn(text, bytes_a_cycle)
    kernels = [operation for operation in operations if operation.is_kernel]
    costs = [(each.source, each.cycles(bytes_a_cycle) if target.hertz else each.times) for each in operations]
    scopes = ((name.partition("/")[0] if "/" in name else "(other)", cost) for name, cost in costs)
    notes = [program.note]
    figures: dict[str, Any] = {
        "operations": sum(operation.times for operation in operations) // program.steps,
        "kernel_calls": sum(kernel.times for kernel in kernels) // program.steps,
        "largest_gather": compiled_text.largest_gather(text),
        "by_scope": compiled_text.shares(scopes),
        "by_source": dict(list(compiled_text.shares(costs).items())[:_MOST_SOURCES]),
    }
    if target.hertz:
        rate = program.size * program.steps * target.hertz / sum(cycles for _, cycles in costs)
        figures["per_second"] = rate
        figures["share_of_peak"] = rate * program.flops / (devices * target.chip.peak_flops)
        if free := sorted({kernel.source for kernel in kernels if not kernel.declared_cost}):
            notes.append(
                f"the rate leaves out {len(free)} kernel(s) with no cost estimate, such as {free[0]}"
            )
    return figures | {"note": "; ".join(filter(None, notes)) or None}
