"""`jaxtsad.bench`: checking what is asked for, and running each job in turn."""

import contextlib
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxtsad.api.bench.compiler_process import estimate_all
from jaxtsad.api.bench.kernel_race import race_kernels
from jaxtsad.api.bench.measurement import Measurement, in_one_line
from jaxtsad.api.bench.measuring import measure, mesh_of
from jaxtsad.api.bench.targets import Target
from jaxtsad.api.bench.workload import Workload, is_registered
from jaxtsad.config.checking import flatten
from jaxtsad.errors import InputError, logger, unknown
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.record import Method
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.hosts import check_same, stdout_to_stderr, together
from jaxtsad.runtime.sharding import check_kernels

JOBS = ("kernels", "train", "score")
_USUAL_COUNT: Sequence[int | None] = (None,)


def bench(
    methods: str | Method | Sequence[str | Method] | None = None,
    *,
    preset: str = "fast",
    overrides: Mapping[str, Any] | None = None,
    jobs: str | Sequence[str] = JOBS,
    channels: int = 38,
    batch: int | None = None,
    rows: int | None = None,
    devices: int | Sequence[int] | None = None,
    target: str | None = None,
    time_limit: float | None = None,
    profile: str | os.PathLike[str] | None = None,
) -> list[Measurement]:
    """Measures how fast methods train and score, on made-up rows.

    Args:
        methods: names, or records of your own; by default, every method.
        preset: their settings.
        overrides: new settings by dotted key, such as `{"compute.dtype": "bfloat16"}`.
        jobs: some of "train", "score" and "kernels". The last times the Pallas kernels against XLA on a
            real accelerator, and records the winners, which `compute.kernels="auto"` then follows.
        batch: the windows in a training step. Each device takes its share of them in one piece.
        rows: of the scored series, on each device. By default 262,144, or fewer where that is slow to time.
        devices: the numbers of devices to run each job on; by default, all.
        target: a TPU slice or a GPU, such as "v5e:2x4" or "h100". Its compiler gives estimates, and nothing
            runs, so this machine need not have it.
        time_limit: with a target, the seconds of processor time that each program may take.
        profile: a folder for each job's XProf trace; with a target, for each program's compiled text.

    Returns:
        A measurement for each method, job and device count. One that failed has an `error`.

    Raises:
        InputError: for settings that cannot be used, or if the target's compiler is not installed.

    Examples:
        >>> (score,) = jaxtsad.bench("onestep", jobs="score", channels=3, rows=4096)
        >>> score.size, score.per_second > 0
        (4096, True)
    """
    refuse_fork()
    jobs, counts = _listed(jobs), _listed(devices)
    for job in jobs:
        if job not in JOBS:
            raise unknown("job", str(job), JOBS)
    sizes = [("channels", channels), ("batch", batch), ("rows", rows), *(("devices", own) for own in counts)]
    for name, size in sizes:
        if size is not None and (not isinstance(size, numbers.Integral) or size < 1):
            raise InputError(f"{name} must be a whole number of at least 1, not {size!r}")
    if time_limit is not None and not (target and 0 < time_limit < 1e8):
        raise InputError("a time limit is for a target's compiler, and must be a positive number of seconds")

    # A target's estimate is the same for every step, so one step is compiled.
    settings: dict[str, Any] = {"train.steps_per_dispatch": 1} if target else {}
    settings |= {"train.batch_size": batch, "train.microbatch": batch} if batch else {}
    settings |= flatten(overrides or {})
    workloads = [
        Workload(
            method, get_config(method, preset, settings), int(channels), rows and int(rows), bool(target)
        )
        for method in map(get_method, _listed(methods) or METHODS)
    ]
    counts = [int(count) for count in counts]
    if target:
        results = _on_target(workloads, jobs, counts, Target.named(target), profile, time_limit)
    else:
        results = _on_devices(workloads, jobs, counts, profile)
    return [_noted(result) for result in results]


def _on_target(
    workloads: Sequence[Workload],
    jobs: Sequence[str],
    counts: Sequence[int],
    target: Target,
    profile: Any,
    time_limit: float | None,
) -> Iterator[Measurement]:
    if list(jobs) == ["kernels"]:
        raise InputError("the kernels are timed on a real device: leave out the target")
    if max(counts, default=1) > target.size:
        raise InputError(f"{target.name} has {target.size} device(s), not {max(counts)}")
    for method in (workload.method for workload in workloads):
        if not is_registered(method):
            raise InputError(f"a target takes only the methods that come with jaxtsad, not {method.name!r}")
    tasks = [
        (workload, job, count)
        for workload in workloads
        for job in jobs
        if job != "kernels"
        for count in counts or [target.size]
    ]
    return estimate_all(tasks, target, _folder(profile), time_limit)


def _on_devices(
    workloads: Sequence[Workload], jobs: Sequence[str], counts: Sequence[int], profile: Any
) -> Iterator[Measurement]:
    with together():
        asked = [[flatten(own.config), own.channels, own.rows] for own in workloads]
        check_same(lambda: {"methods or settings": asked, "jobs": jobs, "device counts": counts})
        for count in counts:
            if count > jax.device_count():
                raise InputError(f"JAX sees {jax.device_count()} device(s), not {count}")
            if count % jax.process_count():
                raise InputError(f"{jax.process_count()} hosts cannot share {count} device(s) equally")
        for workload in workloads:
            check_kernels(workload.config.compute.kernels)
        folder = _folder(profile)
    with together(), stdout_to_stderr() if jax.process_count() > 1 else contextlib.nullcontext():
        if "kernels" in jobs:
            race_kernels()
        for workload in workloads:
            for job in (job for job in jobs if job != "kernels"):
                yield from (_measured(workload, job, own, folder) for own in counts or _USUAL_COUNT)
            workload.forget()


def _measured(workload: Workload, job: str, count: int | None, folder: Path | None) -> Measurement:
    try:
        return measure(workload, job, mesh_of(workload, job, count), folder)
    except jax.errors.JaxRuntimeError as failure:  # Such as a batch that does not fit.
        if jax.process_count() > 1:  # The other hosts may be in the middle of the program.
            raise
        kind = jax.devices()[0].device_kind
        return workload.measurement(job, count or jax.device_count(), kind, error=in_one_line(failure))


def _noted(result: Measurement) -> Measurement:
    outcome = "failed" if result.error else f"compiled in {result.compile_seconds:.1f} s"
    logger.info("%s, %s, %d device(s): %s", result.method, result.job, result.devices, outcome)
    return result


def _listed(given: Any) -> list[Any]:
    if given is None or isinstance(given, str | Method | numbers.Number):
        return [] if given is None else [given]
    return list(dict.fromkeys(given))


def _folder(path: Any) -> Path | None:
    if path is None:
        return None
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write in the folder {path}")
    return Path(path)
