"""The process in which a target's compiler runs.

It has one of its own for three reasons. The compilers read their settings from the environment as they load,
and the caller may have started JAX already. A compilation can be stopped only by ending its process. And a
compiler that crashes then costs one row of the table, not all of them.
"""

import dataclasses
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxtsad.api.bench.estimating import estimate
from jaxtsad.api.bench.measurement import Measurement, in_one_line
from jaxtsad.api.bench.targets import Target
from jaxtsad.api.bench.workload import Workload
from jaxtsad.config.checking import flatten
from jaxtsad.errors import InputError
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.registry import get_method
from jaxtsad.runtime.sharding import device_mesh

Task = tuple[Workload, str, int]  # With a job and a device count.


def estimate_all(
    tasks: Sequence[Task], target: Target, folder: Path | None, time_limit: float | None
) -> Iterator[Measurement]:
    """A measurement for each task, in order. Each may take `time_limit` seconds of processor time."""
    waiting = list(tasks)
    environment = os.environ | target.environment() | {"PYTHONPATH": os.pathsep.join(sys.path)}
    while waiting:
        described = [(flatten(own.config), own.channels, own.rows, *rest) for own, *rest in waiting]
        request = json.dumps([target.name, described, folder and str(folder), time_limit])
        with (
            tempfile.TemporaryFile("w+", errors="replace") as log,
            subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as own; own.serve()"],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            ) as child,
        ):
            assert child.stdin and child.stdout
            try:
                child.stdin.write(request)
                child.stdin.close()
                for line in child.stdout:
                    if "refusal" in (answer := json.loads(line)):
                        raise InputError(answer["refusal"])
                    waiting.pop(0)
                    yield Measurement(**answer)
                child.wait()
            finally:
                child.kill()
            if waiting:
                log.seek(0)
                workload, job, count = waiting.pop(0)
                error = _cause_of_death(child.returncode, log.read(), time_limit)
                yield workload.measurement(job, count, target.chip.kinds[0], error=error)


def _cause_of_death(code: int, log: str, time_limit: float | None) -> str:
    if time_limit and code == -signal.SIGVTALRM:
        return f"it did not compile within the time limit of {time_limit:g} CPU seconds"
    return f"the compiler's process ended with code {code}: {' '.join(log.split())[-1000:]}"


def limit_cpu_time(seconds: float | None) -> None:
    """Has the system end this process after so much more processor time; None lifts the limit."""
    signal.signal(signal.SIGVTALRM, signal.SIG_DFL)  # A Python handler would wait for the compiler to return.
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds or 0)  # libtpu uses the profiling timer itself.


def serve() -> None:
    """Reads a request on stdin, and writes a line of JSON for each of its tasks."""
    name, tasks, folder, time_limit = json.load(sys.stdin)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # The compilers print too.

    def answer(message: dict[str, Any]) -> None:
        print(json.dumps(message), file=answers, flush=True)

    target, workload, last = Target.named(name), None, None
    try:
        devices = target.devices()
    except InputError as error:
        return answer({"refusal": str(error)})
    for *own, job, count in tasks:
        if workload is None or own != last:
            settings, channels, rows = last = own
            config = get_config(settings["method"], settings["preset"], settings)
            workload = Workload(get_method(config.method), config, channels, rows, shapes_only=True)
        limit_cpu_time(time_limit)
        try:
            result = estimate(workload, job, target, device_mesh(devices[:count]), folder and Path(folder))
        except Exception as failure:  # One program's failure must not hide the other results.
            result = workload.measurement(job, count, target.chip.kinds[0], error=in_one_line(failure))
        limit_cpu_time(None)
        answer(dataclasses.asdict(result))
