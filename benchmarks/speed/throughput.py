"""Our scoring and training beside two PyTorch twins of each network, taking turns in one run.

python -m benchmarks.speed.throughput [--methods d3r ddmt] [--out results.json [--resume]]
"""

import argparse
import contextlib
import functools
import json
import math
import statistics
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import torch
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import jaxtsad
from benchmarks.speed import timing
from benchmarks.speed.race import opponents
from benchmarks.speed.race.contestants import Contest
from benchmarks.speed.race.opponents import AGREEMENT, Opponents
from benchmarks.speed.race.plans import PLANS, Plan
from benchmarks.speed.race.tuning import Probe, Search, Setup
from benchmarks.speed.race.workloads import Work
from jaxtsad.runtime.compilation import enable_cache
from jaxtsad.runtime.sharding import usable_cores

_SQUARE = 2048
_PROBE_SECONDS = 0.8


def square_products() -> dict[str, Callable[[], Any]]:
    ours, theirs, multiply = jnp.ones((_SQUARE, _SQUARE)), torch.ones(_SQUARE, _SQUARE), jax.jit(jnp.matmul)
    return {"jax": lambda: multiply(ours, ours), "torch": lambda: theirs @ theirs}


@contextlib.contextmanager
def without_compilation_cache() -> Iterator[None]:
    def switch(enabled: bool) -> None:
        jax.config.update("jax_enable_compilation_cache", enabled)
        reset_cache()  # JAX reads the switch only once otherwise.

    before = jax.config.values["jax_enable_compilation_cache"]
    switch(False)
    try:
        yield
    finally:
        switch(before)


def compiles(task: str, options: argparse.Namespace) -> bool:
    return options.torch_compile and task not in options.eager_tasks


def probe(team: Opponents, setup: Setup, windows: int) -> Probe:
    run = functools.partial(team.run, setup, windows)
    first, taken = timing.seconds(run), [timing.seconds(run)]
    while sum(taken) < _PROBE_SECONDS:
        taken.append(timing.seconds(run))
    print(f"{setup}: {windows / min(taken):.1f} windows a second, after {first:.0f} s", file=sys.stderr)
    return Probe(windows / min(taken), first)


def race(
    team: Opponents,
    ours: Mapping[str, Work],
    released: Setup,
    finalists: list[Setup],
    flops: float,
    repeats: int,
) -> dict[str, Any]:
    """The contestants take turns, and the faster of the tuned twin's finalists counts.

    `ours` has our paper network under "ours", and under "ours_as_released" the one that the twin as released
    races, if it is another. The square products take their turns too, so that a slow spell leaves our share
    of their rate alone.
    """
    windows, products = ours["ours"].windows, square_products()
    tuned = {"compiled" if setup.compiled else "eager": setup for setup in finalists}
    twins = {
        name: functools.partial(team.run, setup, windows)
        for name, setup in ({"released": released} | tuned).items()
    }
    runs = twins | {name: work.run for name, work in ours.items()} | products
    first = {name: timing.seconds(run) for name, run in runs.items()}
    taken = timing.in_turns(runs, repeats)
    usual = {name: statistics.median(times) for name, times in taken.items()}
    best, faster_product = (min(names, key=usual.__getitem__) for names in (tuned, products))
    at_full_rate = [seconds * windows * flops / (2 * _SQUARE**3) for seconds in taken[faster_product]]
    return {
        "turns": repeats,
        "windows": windows,
        "windows_per_second": {name: windows / usual[name] for name in (*twins, *ours)},
        "ratios": {
            "released": timing.ratios(taken["released"], taken.get("ours_as_released", taken["ours"])),
            "tuned": timing.ratios(taken[best], taken["ours"]),
        },
        "share_of_product_rate": timing.ratios(at_full_rate, taken["ours"]),
        "product_gflops": {name: 2 * _SQUARE**3 / usual[name] / 1e9 for name in products},
        "flops_per_window": flops,
        "compile_seconds": ours["ours"].warming_seconds + max(first["ours"] - usual["ours"], 0),
        "best_setup": tuned[best]._asdict(),
    }


def measure(
    task: str, plan: Plan, paper: Contest, released: Contest, options: argparse.Namespace, team: Opponents
) -> dict[str, Any]:
    scores, cores, batch = task == "scoring", usable_cores(), paper.config.train.batch_size

    def windows(setup: Setup) -> int:
        """Of a probe: the plan's windows in whole microbatches, and in whole steps if they fill one."""
        at_once = setup.microbatch * (cores if setup.processes else 1)
        wanted = math.ceil(plan.windows * cores / at_once) * at_once
        return wanted if scores or wanted < batch else min(wanted // batch, plan.train_steps) * batch

    team.take(task, released.problem, paper.problem, paper.parameters)
    search = Search(
        lambda setup: probe(team, setup, windows(setup)),
        cores,
        None if scores else batch,
        options.compile_seconds,
    )
    images = hasattr(paper.problem.twins.Twin, "use_channels_last")
    start = Setup(plan.microbatches[task], tuned=True, processes=True, channels_last=images)
    finalists = search.finalists(start, images, compiles(task, options))
    contests = {"ours": paper} | ({"ours_as_released": released} if plan.released else {})
    ours = {
        name: contest.our_scoring(max(map(windows, finalists))) if scores else contest.our_training()
        for name, contest in contests.items()
    }
    whole_batch = Setup(plan.windows if scores else batch)
    return race(team, ours, whole_batch, finalists, paper.flops(task), options.repeats) | search.record()


def is_done(race: dict[str, Any] | None, compiles: bool) -> bool:
    """A race that was run without `torch.compile` is run again with it."""
    return race is not None and (not compiles or any(setup["compiled"] for setup in race["tried"]))


def measure_method(name: str, results: dict[str, Any], options: argparse.Namespace, team: Opponents) -> None:
    """Adds the tasks that `results` lacks, and saves after each."""
    plan, held = PLANS[name], results["methods"].get(name, {})
    tasks = [task for task in options.tasks if not is_done(held.get(task), compiles(task, options))]
    if not tasks:
        return
    settings = {"score.sampler_steps": plan.passes} if plan.passes else {}
    settings |= dict(item.split("=", 1) for item in options.set)
    paper = released = Contest(name, plan.channels, plan.train_steps, settings)
    if plan.released:
        released = Contest(name, plan.channels, plan.train_steps, settings | plan.released)
    disagreement = max(released.problem.disagreement(False), paper.problem.disagreement(True))
    if not disagreement < AGREEMENT:
        raise SystemExit(f"{name}: a twin's output differs from ours by {disagreement:.2g} of its size")
    own = results["methods"].setdefault(name, {})
    own.update(
        channels=plan.channels,
        passes=plan.passes,
        train_steps=plan.train_steps,
        released_settings=plan.released,
        parameters=paper.parameters,
        disagreement=disagreement,
    )
    for task in tasks:
        print(f"measuring {name}'s {task}", file=sys.stderr)
        with without_compilation_cache():  # Our compilation is timed.
            own[task] = measure(task, plan, paper, released, options, team)
        timing.save(results, options.out)


def starting_results(options: argparse.Namespace) -> dict[str, Any]:
    """No results, or with `--resume` those in the file, if its machine and settings are the same."""
    torch_facts = {"torch": torch.__version__, "instructions": torch.backends.cpu.get_cpu_capability()}
    conditions = {"machine": timing.machine() | torch_facts, "set": options.set}
    if not (options.resume and options.out.exists()):
        return conditions | {"methods": {}}
    results = json.loads(options.out.read_text())
    if any(results.get(key) != value for key, value in conditions.items()):
        raise SystemExit(
            f"{options.out} was measured on another machine or with another --set: drop --resume"
        )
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
    add(
        "--compile-seconds",
        type=float,
        default=math.inf,
        help="after this much compiling in a race, try no more compiled setups",
    )
    add(
        "--eager-tasks",
        nargs="+",
        choices=opponents.TASKS,
        default=[],
        help="tasks in which it stays in eager mode",
    )
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change the paper preset")
    add("--out", type=Path, help="a JSON file, rewritten after each race")
    add("--resume", action="store_true", help="keep the races that --out holds, and run the others")
    options = parser.parse_args()
    if options.resume and not options.out:
        parser.error("--resume needs --out")
    jaxtsad.use_all_cores()
    enable_cache()
    results = starting_results(options)
    with opponents.started(usable_cores()) as team:
        for name in options.methods:
            measure_method(name, results, options, team)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
