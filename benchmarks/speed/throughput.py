"""Our scoring and training beside PyTorch twins of the same networks, interleaved in one run.

python -m benchmarks.speed.throughput [--methods d3r ddmt] [--torch-compile] [--out results.json]
"""

import argparse
import json
import math
import resource
import sys
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import torch

import jaxtsad
from benchmarks.speed import operators, timing
from benchmarks.speed.contestants import Contest
from benchmarks.speed.workloads import Work, fast_scoring


class Plan(NamedTuple):
    """How a method is measured, and its authors' code as timed where products ran at 170 GFLOP/s."""

    channels: int
    twin_batches: tuple[int, ...]
    train_steps: int
    authors_rows_scored: float | None = None
    authors_windows_trained: float | None = None


PLANS = {
    "d3r": Plan(38, (8, 16), 5, 9.7, 3.8),
    "imdiffusion": Plan(38, (1,), 5, 10, 1.5),
    "ddmt": Plan(38, (2, 4), 2, 43, 51),
    "deanomaly": Plan(38, (2, 8), 4, 170, 114),
    "diffusion": Plan(5, (4, 16), 5, 641, 123),
    "diffusion_ae": Plan(5, (4, 16), 5),
}
AUTHORS_GFLOPS = 170
AGREEMENT = 1e-3


def product_rates(repeats: int) -> dict[str, float]:
    """GFLOP/s of a 2048-square float32 product in each library."""
    ours, theirs, multiply = jnp.ones((2048, 2048)), torch.ones(2048, 2048), jax.jit(jnp.matmul)
    contestants = {"jax": lambda: multiply(ours, ours), "torch": lambda: theirs @ theirs}
    for work in contestants.values():
        timing.seconds(work)
    return {
        name: 2 * 2048**3 / taken / 1e9
        for name, taken in timing.interleaved(contestants, 3 * repeats).items()
    }


def race(works: dict[str, Work], repeats: int) -> tuple[dict[str, float], dict[str, float]]:
    """Windows a second, and the seconds by which the first call was longer: its compilation."""
    first = {name: timing.seconds(work.run) for name, work in works.items()}
    medians = timing.interleaved({name: work.run for name, work in works.items()}, repeats)
    rates = {name: works[name].windows / taken for name, taken in medians.items()}
    return rates, {name: max(first[name] - taken, 0.0) for name, taken in medians.items()}


def compare(rates: dict[str, float], compiling: dict[str, float], authors: float | None) -> dict[str, Any]:
    eager = max(rates["eager"], authors or 0)
    ratios = {"eager": rates["ours"] / rates["eager"], "faster_of_eager_and_authors": rates["ours"] / eager}
    if "compiled" in rates:
        ratios["compiled"] = rates["ours"] / rates["compiled"]
    return {
        "per_second": {**rates, "authors_scaled": authors},
        "ratios": ratios,
        "compile_seconds": compiling,
    }


def measure(name: str, options: argparse.Namespace, products: dict[str, float]) -> dict[str, Any]:
    plan = PLANS[name]
    contest = Contest(name, plan.channels, plan.train_steps, dict(item.split("=", 1) for item in options.set))
    disagreement = contest.disagreement()
    if not disagreement < AGREEMENT:
        raise SystemExit(f"{name}: the twin's output differs from ours by {disagreement:.2g} of its size")
    twins = {"eager": contest.twin(False)} | (
        {"compiled": contest.twin(True)} if options.torch_compile else {}
    )
    batch = plan.twin_batches[0]
    if len(plan.twin_batches) > 1:
        trials = {size: contest.twin_scoring(twins["eager"], size) for size in plan.twin_batches}
        taken = timing.interleaved({str(size): work.run for size, work in trials.items()}, 2)
        batch = max(trials, key=lambda size: size / taken[str(size)])

    scale, stride, flops = products["torch"] / AUTHORS_GFLOPS, contest.config.score.stride, contest.flops()
    works = {kind: contest.twin_scoring(twin, batch) for kind, twin in twins.items()}
    works |= {"ours": contest.our_scoring(batch), "fast": fast_scoring(name, plan.channels)}
    if name == "d3r":
        works["onestep"] = fast_scoring("onestep")
    rates, compiling = race(works, options.repeats)
    compiling = {kind: compiling[kind] for kind in (*twins, "ours")}  # The others compiled in `fit`.
    rows = {kind: rate * (1 if kind in ("fast", "onestep") else stride) for kind, rate in rates.items()}
    scoring = compare(rows, compiling, plan.authors_rows_scored and plan.authors_rows_scored * scale)
    scoring["share_of_product_rate"] = rates["ours"] * flops["scoring"] / max(products.values()) / 1e9
    scoring["ratios"] |= {
        f"{kind}_to_eager": rows[kind] / rows["eager"] for kind in ("fast", "onestep") if kind in rows
    }

    works = {kind: contest.twin_training(twin) for kind, twin in twins.items()} | {
        "ours": contest.our_training()
    }
    rates, compiling = race(works, options.repeats)
    training = compare(
        rates, compiling, plan.authors_windows_trained and plan.authors_windows_trained * scale
    )
    training["share_of_product_rate"] = rates["ours"] * flops["training"] / max(products.values()) / 1e9
    return {
        "channels": plan.channels,
        "parameters": contest.parameters,
        "disagreement": disagreement,
        "twin_batch_size": batch,
        "product_flops_per_window": flops,
        "rows_scored": scoring,
        "windows_trained": training,
        "process_peak_megabytes_so_far": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=PLANS, default=list(PLANS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--torch-compile", action="store_true", help="also race the twins under torch.compile"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change the paper preset"
    )
    parser.add_argument("--out", type=Path, help="a JSON file, rewritten after each method")
    options = parser.parse_args()
    jaxtsad.use_all_cores()
    torch.set_flush_denormal(True)  # As XLA does.
    products = product_rates(options.repeats)
    methods: dict[str, Any] = {}
    results = {
        "machine": timing.machine() | {"torch": torch.__version__},
        "product_gflops": products,
        "methods": methods,
    }
    results["operators"] = operators.measure(5 * options.repeats)
    for name in options.methods:
        print(f"measuring {name}", file=sys.stderr)
        methods[name] = measure(name, options, products)
        gains = [math.log(each["rows_scored"]["ratios"]["fast_to_eager"]) for each in methods.values()]
        results["fast_to_eager_geometric_mean"] = math.exp(sum(gains) / len(gains))
        timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
