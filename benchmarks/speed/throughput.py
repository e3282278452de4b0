"""Our scoring and training beside two PyTorch twins of each network, taking turns in one run.

python -m benchmarks.speed.throughput [--methods d3r ddmt] [--out results.json]
"""

import argparse
import functools
import json
import math
import statistics
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import torch

import jaxtsad
from benchmarks.speed import opponents, timing
from benchmarks.speed.contestants import Contest
from benchmarks.speed.opponents import Opponents, Setup
from benchmarks.speed.workloads import Work
from jaxtsad.sharding import usable_cores


class Plan(NamedTuple):
    """How a method is measured.

    Attributes:
        passes: of a timed chain, which is cut to keep the run short; 0 for no chain.
        windows: that a timed call scores for each core.
        microbatches: that the tuned twin tries, for scoring and for training.
    """

    channels: int
    passes: int
    windows: int
    train_steps: int
    microbatches: dict[str, tuple[int, ...]]


PLANS = {
    "d3r": Plan(38, 0, 8, 2, {"scoring": (4, 8), "training": (4, 8)}),
    "imdiffusion": Plan(38, 4, 2, 2, {"scoring": (1, 2), "training": (1, 2)}),
    "ddmt": Plan(38, 25, 16, 1, {"scoring": (4, 8, 16), "training": (8, 32)}),
    "deanomaly": Plan(38, 50, 16, 4, {"scoring": (4, 8, 16), "training": (16, 32, 64)}),
    "diffusion": Plan(5, 25, 32, 10, {"scoring": (8, 16, 32), "training": (8, 16)}),
    "diffusion_ae": Plan(5, 25, 32, 10, {"scoring": (8, 16, 32), "training": (8, 16)}),
}
AGREEMENT = 1e-3
_SQUARE, _OBLONG = (2048, 2048, 2048), (1000, 500, 2000)


def product_rates(repeats: int) -> dict[str, float]:
    """GFLOP/s of the square float32 product in each library, and of an oblong one."""
    multiply, works = jax.jit(jnp.matmul), {}
    for name, sizes, ones, product in (
        ("jax", _SQUARE, jnp.ones, multiply),
        ("torch", _SQUARE, torch.ones, torch.matmul),
        ("jax_oblong", _OBLONG, jnp.ones, multiply),
    ):
        works[name] = Work(functools.partial(product, ones(sizes[:2]), ones(sizes[1:])), 2 * math.prod(sizes))
        timing.seconds(works[name].run)
    taken = timing.interleaved({name: work.run for name, work in works.items()}, 3 * repeats)
    return {name: work.windows / taken[name] / 1e9 for name, work in works.items()}


def best_setup(
    team: Opponents, task: str, windows: int, sizes: tuple[int, ...], compiles: bool
) -> tuple[Setup, Any]:
    """The tuned twin's fastest setup, found one choice at a time, and the rate of each that was tried."""
    rates: dict[Setup, float] = {}

    def best_of(*setups: Setup) -> Setup:
        for setup in (setup for setup in setups if setup not in rates):
            run = functools.partial(team.run, task, setup, windows)
            run()
            rates[setup] = windows / timing.seconds(run)
        return max(rates, key=rates.__getitem__)

    best = best_of(Setup(sizes[0], True, True), Setup(sizes[-1], True, False))
    best = best_of(best._replace(one_dnn=True))
    best = best_of(*(best._replace(microbatch=size) for size in sizes))
    best = best_of(best._replace(compiled=compiles))
    return best, [setup._asdict() | {"windows_per_second": rate} for setup, rate in rates.items()]


def race(ours: Work, team: Opponents, task: str, setups: dict[str, Setup], repeats: int) -> dict[str, Any]:
    """Windows a second, our ratios to the twins', and the seconds by which our first call was longer."""
    runs = {name: functools.partial(team.run, task, setup, ours.windows) for name, setup in setups.items()}
    runs["ours"] = ours.run
    first = {name: timing.seconds(run) for name, run in runs.items()}
    taken = timing.in_turns(runs, repeats)
    return {
        "windows_per_second": {
            name: ours.windows / statistics.median(times) for name, times in taken.items()
        },
        "ratios": {name: timing.ratios(taken[name], taken["ours"]) for name in setups},
        "compile_seconds": ours.warming_seconds + max(first["ours"] - statistics.median(taken["ours"]), 0),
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
        raced = race(ours, team, task, {"released": Setup(whole_batch), "tuned": tuned}, options.repeats)
        products, flops = product_rates(options.repeats), contest.flops()[task]
        share = raced["windows_per_second"]["ours"] * flops / max(products["jax"], products["torch"]) / 1e9
        results[task] = raced | {
            "share_of_product_rate": share,
            "product_gflops": products,
            "flops_per_window": flops,
            "tried": tried,
        }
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
