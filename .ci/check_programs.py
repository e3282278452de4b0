"""Compiles train steps and scorers with `jaxtsad.bench`, and fails if one is not fit for its target.

Start it with `make tpu-check` or `make gpu-check`.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jaxtsad
from jaxtsad.api.bench.table import as_table
from jaxtsad.api.bench.targets import Target
from jaxtsad.methods.registry import METHODS

CPU_SECONDS = 400  # For each program. The speed of CI's machines varies by four times.
ROWS = 4096  # A chip. At a full 262,144 rows, the default's scorer alone would take minutes.
MOST_GATHERED_VALUES = 512  # Chips exchange summaries of their stretches, never the stretches.
WITH_KERNELS = {"train": {"d3r", "deanomaly"}, "score": {"d3r", "deanomaly", "onestep"}}
U_NETS = ["diffusion", "diffusion_ae"]  # They grow with the channels, and their paper has 5.

USUAL: dict[str, list[dict[str, Any]]] = {
    "tpu": [
        {"target": "v5e:2x2", "methods": "onestep", "jobs": "score", "rows": ROWS},
        {"target": "v6e:4x4", "methods": "deanomaly", "jobs": "train"},  # Four hosts.
    ],
    "gpu": [
        {"target": "h100", "methods": "onestep", "jobs": "score"},
        {"target": "a100", "methods": "deanomaly", "jobs": "train"},
    ],
}


def at_paper_size(target: str) -> list[dict[str, Any]]:
    common = {"target": target, "preset": "paper"}
    others = [name for name in METHODS if name not in U_NETS]
    return [common | {"methods": others}, common | {"methods": U_NETS, "channels": 5}]


def faults_of(result: jaxtsad.Measurement, target: Target) -> Iterator[str]:
    if result.error:
        yield result.error
        return
    if result.memory_bytes > target.chip.memory_bytes:
        yield "it does not fit a chip"
    if result.method in WITH_KERNELS[result.job] and not result.kernel_calls:
        yield "it holds no Pallas kernel"
    if result.largest_gather > (MOST_GATHERED_VALUES if result.job == "score" else 0):
        yield f"it gathers {result.largest_gather} values from the other chips"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=USUAL)
    parser.add_argument("--all", action="store_true", help="also every method at `paper` size")
    options, faults = parser.parse_args(), []
    usual = USUAL[options.platform]
    for request in usual + (at_paper_size(usual[0]["target"]) if options.all else []):
        target, results = Target.named(request["target"]), jaxtsad.bench(**request, time_limit=CPU_SECONDS)
        print(as_table(results), end="\n\n", flush=True)
        faults += [
            f"{target.name}, {result.method}, {result.job}: {fault}"
            for result in results
            for fault in faults_of(result, target)
        ]
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
