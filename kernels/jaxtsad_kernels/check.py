"""Checks the kernels' values and gradients on this machine's device, and times them against XLA.

    python -m jaxtsad_kernels.check

It prints a Markdown table, and exits with code 1 if anything is wrong or fails to compile.
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtsad_kernels.cases import CASES, Case, with_gradients
from jaxtsad_kernels.target import KERNELS, Target, local_device, local_platform

TOLERANCES = {"float32": 1e-4, "bfloat16": 3e-2}
_CALLS_IN_FLIGHT = 10  # Lets an accelerator work while the host dispatches.
_ENOUGH_SECONDS = 1.0  # A CPU takes this long for one repeat of the largest cases.


def largest_error(results: Sequence[Any], expected: Sequence[Any]) -> float:
    """The largest difference, as a share of its array's largest expected value. NaN if any result is."""
    pairs = [(np.asarray(x, np.float32), np.asarray(y)) for x, y in zip(results, expected, strict=True)]
    return float(np.max([abs(x - y).max() / (abs(y).max() or 1) for x, y in pairs]))


def as_cell(failure: Exception) -> str:
    """A failure, short enough for a Markdown table."""
    return f"failed: {' '.join(str(failure).replace('|', ' ').split())[:300] or type(failure).__name__}"


def _milliseconds(function: Callable[..., Any], arrays: Sequence[jax.Array], repeats: int) -> float:
    jax.block_until_ready(function(*arrays))
    taken: list[float] = []
    while len(taken) < repeats and sum(taken) < _ENOUGH_SECONDS:
        start = time.perf_counter()
        jax.block_until_ready([function(*arrays) for _ in range(_CALLS_IN_FLIGHT)])
        taken.append(time.perf_counter() - start)
    return 1e3 * statistics.median(taken) / _CALLS_IN_FLIGHT


class Trial(NamedTuple):
    """One implementation on one case.

    Attributes:
        verdict: "ok", "wrong", or why it failed, in which case it has no error and no times.
        milliseconds: of the forward pass, and of that with the gradients.
    """

    implementation: str
    verdict: str
    error: float | None = None
    milliseconds: Sequence[float] = ()


def trials(case: Case, dtype: str, names: Sequence[str], batch: int, repeats: int) -> Iterator[Trial]:
    """Compares each named implementation with the reference on the local device, and times it."""
    exact = [case.inputs(batch, seed=1)[0], *case.inputs(batch)]
    expected = jax.jit(with_gradients(case.reference))(*exact)
    arrays = [jax.device_put(x.astype(dtype)) for x in exact]
    for name in (name for name in names if name in ("xla", *case.kernels)):
        operator = functools.partial(case.operator, implementation=name)
        both = jax.jit(with_gradients(operator))
        try:
            error = largest_error(both(*arrays), expected)
            runs = (jax.jit(operator), arrays[1:]), (both, arrays)
            times = [_milliseconds(function, inputs, repeats) for function, inputs in runs]
        except Exception as failure:  # One compiler's refusal must not hide the other results.
            yield Trial(name, as_cell(failure))
        else:
            yield Trial(name, "ok" if error <= TOLERANCES[dtype] else "wrong", error, times)


def _rows(case: Case, dtype: str, names: Sequence[str], options: argparse.Namespace) -> Iterator[list[str]]:
    baseline: Sequence[float] = ()
    for name, verdict, error, times in trials(case, dtype, names, options.batch, options.repeats):
        if not times:
            yield [name, "", "", "", verdict]
            continue
        baseline = times if name == "xla" else baseline
        cells = [f"{taken:.3f}" for taken in times]
        if baseline and name != "xla":
            cells = [f"{ours:.3f} ({xla / ours:.2f}x)" for ours, xla in zip(times, baseline, strict=True)]
        yield [name, f"{error:.1e}", *cells, verdict]


def _refusals() -> dict[str, str]:
    target = Target(local_platform(), partitioned=False, interpret=False)
    return {kernel: reason for kernel in KERNELS if (reason := target.refusal(kernel))}


def implementations_here() -> list[str]:
    """XLA, and the kernels that the local device can run."""
    return ["xla", *(kernel for kernel in KERNELS if kernel not in _refusals())]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--batch", type=int, default=128, help="windows in a call")
    parser.add_argument("--repeats", type=int, default=5, help="at most; fewer once a second has passed")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--dtypes", nargs="+", choices=TOLERANCES, default=list(TOLERANCES))
    options = parser.parse_args(arguments)
    if min(options.batch, options.repeats) < 1:
        parser.error("--batch and --repeats must be at least 1")
    print(f"JAX {jax.__version__} on {local_device().device_kind}\n")
    for kernel, reason in _refusals().items():
        print(f"- {kernel} is left out: {reason}")
    names, verdicts = implementations_here(), set()
    print("\n| Case | Type | Implementation | Error | Forward, ms | With gradients, ms | Verdict |")
    print("| --- " * 7 + "|")
    for case in options.cases:
        for dtype in options.dtypes:
            for row in _rows(CASES[case], dtype, names, options):
                print("|", " | ".join([case, dtype, *row]), "|", flush=True)
                verdicts.add(row[-1])
    return int(verdicts != {"ok"})


if __name__ == "__main__":
    raise SystemExit(main())
