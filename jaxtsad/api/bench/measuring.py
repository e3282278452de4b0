"""A job's figures on the devices at hand, from timed calls."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh

from jaxtsad.api.batch import batch_driver
from jaxtsad.api.bench.measurement import Measurement
from jaxtsad.api.bench.peaks import peak_flops
from jaxtsad.api.bench.programs import Program, score_program, train_program
from jaxtsad.api.bench.timing import Rate, rate_of, seconds_of
from jaxtsad.api.bench.workload import DEVICE_ROWS, Workload
from jaxtsad.api.detector import Detector
from jaxtsad.runtime.sharding import SPLIT, WHOLE, device_mesh, fetch, place, training_mesh
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.model import Model
from jaxtsad_kernels.target import local_platform

_FEWEST_ROWS = 256
_ENOUGH_SECONDS = 0.2  # A series that takes so long hides what a call itself costs.
_SLOW_SECONDS = 2.0  # Only a method this slow is timed on a series that does not fill its chunks.


class _Timed(NamedTuple):
    """A job that has been timed. `figures` are the fields of a `Measurement` that only this job has."""

    program: Program
    call: Callable[[], Any]
    rate: Rate
    figures: dict[str, Any]


class _DetectorOn(Detector):
    """A detector whose `score` uses only the devices of a mesh."""

    def __init__(self, model: Model, mesh: Mesh) -> None:
        super().__init__(model)
        self.mesh = mesh

    @functools.cached_property
    def _driver(self) -> Driver:
        return batch_driver([self.model], self.mesh)


def mesh_of(workload: Workload, job: str, count: int | None) -> Mesh:
    """`count` devices, of which each host has the same number. By default, those that the job would get."""
    if count is None and job == "train":
        return training_mesh(workload.prepared.params, workload.config.train.batch_size)
    if count is None:
        return device_mesh()
    hosts = range(jax.process_count())
    return device_mesh([each for host in hosts for each in jax.local_devices(host)[: count // len(hosts)]])


def measure(workload: Workload, job: str, mesh: Mesh, folder: Path | None) -> Measurement:
    """Compiles and times a job. `folder` gets a trace of one more call, since tracing slows it."""
    timed = (_time_training if job == "train" else _time_scoring)(workload, mesh)
    if folder:
        with jax.profiler.trace(folder / f"{workload.method.name}-{job}-{mesh.size}"):
            jax.block_until_ready(timed.call())
    return workload.measurement(
        job,
        mesh.size,
        mesh.devices.flat[0].device_kind,
        size=timed.program.size,
        per_second=timed.rate.median,
        per_second_range=timed.rate.range,
        share_of_peak=timed.rate.median * timed.program.flops / peak_flops(mesh),
        **timed.program.compiled.figures,
        **timed.figures,
    )


def _time_training(workload: Workload, mesh: Mesh) -> _Timed:
    program = train_program(workload, mesh, local_platform())
    params, key, data = place(program.arguments, mesh, WHOLE)
    state = program.start(params, key)

    def advance() -> Any:
        nonlocal state
        state, losses = program.compiled.executable(state, data)
        return state, losses

    rate = rate_of(advance, program.size * program.steps)
    note = program.note if fetch(state.healthy) else "the loss was not finite, so steps skipped their update"
    return _Timed(program, advance, rate, {"note": note})


def _time_scoring(workload: Workload, mesh: Mesh) -> _Timed:
    detector = _DetectorOn(workload.model, mesh)
    values = workload.values((workload.rows or _device_rows(workload, detector)) * mesh.size)
    host = rate_of(lambda: detector.score(values).scores, len(values))
    program = score_program(workload, mesh, local_platform(), len(values))
    arguments = *place(program.arguments, mesh, WHOLE), place(values, mesh, SPLIT)
    call = functools.partial(program.compiled.executable, *arguments)
    figures = {"host_per_second": host.median, "host_per_second_range": host.range}
    return _Timed(program, call, rate_of(call, len(values)), figures)


def _device_rows(workload: Workload, detector: _DetectorOn) -> int:
    """`DEVICE_ROWS`, or fewer for a slow method. `score` can try lengths, since none compiles anew."""

    def seconds(rows: int) -> float:
        values = workload.values(rows * detector.mesh.size)
        return seconds_of(lambda: detector.score(values).scores)

    rows, two_chunks = max(_FEWEST_ROWS, 2 * workload.config.window), 2 * detector._driver.capacity
    seconds(rows)  # This call may compile.
    while rows < DEVICE_ROWS and seconds(rows) < (_SLOW_SECONDS if rows < two_chunks else _ENOUGH_SECONDS):
        rows = min(2 * rows, DEVICE_ROWS)
    return rows
