"""Our scoring and training beside two PyTorch twins of each network, taking turns in one run.

python -m benchmarks.speed.throughput [--methods d3r ddmt] [--out results.json]
"""

import argparse
import functools
import json
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import torch

import jaxtsad
from benchmarks.speed import timing
from benchmarks.speed.race import opponents
from benchmarks.speed.race.contestants import Contest
from benchmarks.speed.race.opponents import Opponents, Setup
from benchmarks.speed.race.workloads import Work
from jaxtsad.runtime.sharding import usable_cores


class Plan(NamedTuple):
    """How a method is measured.

    Attributes:
        passes: of a timed chain, which is cut to keep the run short; 0 for no chain.
        windows: that a timed call scores for each core.
        train_steps: of a timed call; no more than the preset takes in one.
        microbatches: that the tuned twin tries, for scoring and for training.
    """

    channels: int
    passes: int
    windows: int
    train_steps: int
    microbatches: dict[str, tuple[int, ...]]


PLANS = {
    "d3r": Plan(38, 0, 8, 5, {"scoring": (4, 8), "training": (4, 8)}),
    "imdiffusion": Plan(38, 4, 2, 2, {"scoring": (1, 2), "training": (1, 2)}),
    "ddmt": Plan(38, 25, 16, 2, {"scoring": (4, 8, 16), "training": (8, 32)}),
    "deanomaly": Plan(38, 50, 16, 4, {"scoring": (4, 8, 16), "training": (16, 32, 64)}),
    "diffusion": Plan(5, 25, 32, 10, {"scoring": (8, 16, 32), "training": (8, 16)}),
    "diffusion_ae": Plan(5, 25, 32, 10, {"scoring": (8, 16, 32), "training": (8, 16)}),
}
AGREEMENT = 1e-3
_SQUARE = 2048


def square_products() -> dict[str, Callable[[], Any]]:
    ours, theirs, multiply = jnp.ones((_SQUARE, _SQUARE)), torch.ones(_SQUARE, _SQUARE), jax.jit(jnp.matmul)
    return {"jax": lambda: multiply(ours, ours), "torch": lambda: theirs @ theirs}


def best_setup(
    team: Opponents, task: str, windows: int, sizes: tuple[int, ...], compiles: bool
) -> tuple[Setup, Any]:
    """The tuned twin's fastest setup, found one choice at a time, and the rate of each that was tried."""
    rates: dict[Setup, float] = {}

    def best_of(*setups: Setup) -> Setup:
        for setup in (setup for setup in setups if setup not in rates):
            run = functools.partial(team.run, task, setup, windows)
            rates[setup] = windows / min(timing.seconds(run) for _ in range(2))
        return max(rates, key=rates.__getitem__)

    best = best_of(*(Setup(sizes[len(sizes) // 2], True, processes) for processes in (True, False)))
    best = best_of(best._replace(one_dnn=True))
    best = best_of(*(best._replace(microbatch=size) for size in sizes))
    # Eager overheads can hide which library is faster, so the compiler gets both.
    best = best_of(*(best._replace(compiled=compiles, one_dnn=one_dnn) for one_dnn in (False, True)))
    return best, [setup._asdict() | {"windows_per_second": rate} for setup, rate in rates.items()]


def race(ours: Work, flops: float, twins: dict[str, Callable[[], Any]], repeats: int) -> dict[str, Any]:
    """The square products take their turns too, so that a slow spell leaves our share of their rate alone."""
    products = square_products()
    runs = twins | {"ours": ours.run} | products
    first = {name: timing.seconds(run) for name, run in runs.items()}
    taken = timing.in_turns(runs, repeats)
    usual = {name: statistics.median(times) for name, times in taken.items()}
    at_full_rate = [
        seconds * ours.windows * flops / (2 * _SQUARE**3)
        for seconds in taken[min(products, key=usual.__getitem__)]
    ]
    return {
        "windows_per_second": {name: ours.windows / usual[name] for name in (*twins, "ours")},
        "ratios": {name: timing.ratios(taken[name], taken["ours"]) for name in twins},
        "share_of_product_rate": timing.ratios(at_full_rate, taken["ours"]),
        "product_gflops": {name: 2 * _SQUARE**3 / usual[name] / 1e9 for name in products},
        "flops_per_window": flops,
        "compile_seconds": ours.warming_seconds + max(first["ours"] - usual["ours"], 0),
    }


def measure(name: str, options: argparse.Namespace, team: Opponents) -> dict[str, Any]:
    plan = PLANS[name]
    settings = {"score.sampler_steps": plan.passes} if plan.passes else {}
    contest = Contest(
        name, plan.channels, plan.train_steps, settings | dict(item.split("=", 1) for item in options.set)
    )
    disagreement = max(contest.problem.disagreement(tuned) for tuned in (False, True))
    if not disagreement < AGREEMENT:
        raise SystemExit(f"{name}: a twin's output differs from ours by {disagreement:.2g} of its size")
    team.take(contest.problem, contest.parameters)
    results = {
        "channels": plan.channels,
        "passes": plan.passes,
        "parameters": contest.parameters,
        "disagreement": disagreement,
    }
    for task in options.tasks:
        scores = task == "scoring"
        ours = contest.our_scoring(plan.windows * usable_cores()) if scores else contest.our_training()
        tuned, tried = best_setup(team, task, ours.windows, plan.microbatches[task], options.torch_compile)
        whole_batch = plan.windows if scores else contest.config.train.batch_size
        setups = {"released": Setup(whole_batch), "tuned": tuned}
        twins = {
            kind: functools.partial(team.run, task, setup, ours.windows) for kind, setup in setups.items()
        }
        results[task] = race(ours, contest.flops()[task], twins, options.repeats) | {"tried": tried}
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--methods", nargs="+", choices=PLANS, default=list(PLANS))
    add("--tasks", nargs="+", choices=opponents.TASKS, default=list(opponents.TASKS))
    add("--repeats", type=int, default=5)
    add(
        "--torch-compile", action=argparse.BooleanOptionalAction, default=True, help="the tuned twin tries it"
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change the paper preset")
    add("--out", type=Path, help="a JSON file, rewritten after each method")
    options = parser.parse_args()
    jaxtsad.use_all_cores()
    results: dict[str, Any] = {"machine": timing.machine() | {"torch": torch.__version__}, "methods": {}}
    with opponents.started(usable_cores()) as team:
        for name in options.methods:
            print(f"measuring {name}", file=sys.stderr)
            results["methods"][name] = measure(name, options, team)
            timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
