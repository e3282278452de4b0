"""Timing the Pallas kernels against XLA on this machine's accelerator, and recording the winners."""

import math
from collections.abc import Callable, Sequence

from jaxtsad.errors import logger
from jaxtsad.runtime.hosts import exchange
from jaxtsad_kernels import check, winners
from jaxtsad_kernels.cases import CASES, Case

_BATCH, _REPEATS = 128, 5

# For a case and some implementations: the milliseconds of each one that runs and gives the right values.
Timer = Callable[[Case, Sequence[str]], dict[str, float]]


def _time_on_device(case: Case, names: Sequence[str]) -> dict[str, float]:
    trials = check.trials(case, "float32", names, _BATCH, _REPEATS)
    return {trial.implementation: sum(trial.milliseconds) for trial in trials if trial.verdict == "ok"}


def race_kernels(timer: Timer = _time_on_device) -> dict[str, str]:
    """Records and returns each operator's fastest implementation. A CPU has only XLA's, and records nothing.

    The winner has the least geometric mean of its times over the operator's cases. One that fails a case
    cannot win.
    """
    names = check.implementations_here()
    if names == ["xla"]:
        return {}
    times: dict[str, list[dict[str, float]]] = {}
    for label, case in CASES.items():
        taken = timer(case, names)
        times.setdefault(label.split()[0], []).append(taken)
        logger.info("%s: %s", label, ", ".join(f"{name} {own:.3f} ms" for name, own in taken.items()))
    fastest = {
        operator: min(names, key=lambda name: math.prod(case.get(name, math.inf) for case in cases))
        for operator, cases in times.items()
    }
    fastest = exchange(fastest)[0]
    winners.agree_on(fastest)
    try:
        path = winners.record(fastest)
    except OSError as error:
        logger.warning("cannot record the fastest kernels in %s: %s", error.filename, error.strerror)
    else:
        logger.info("%s now holds the winners: %s", path, ", ".join(map(" in ".join, fastest.items())))
    return fastest
