"""What a TPU's or a GPU's compiler says of each method's scorer and train step. Nothing is executed.

    python -m benchmarks.speed.targets v5e:2x4 --out benchmarks/results/targets.json

Run it in an environment that has that compiler, such as the one that `make tpu-check` makes. It adds each
program to the record as it comes, in place of an earlier entry for the same program.
"""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxtsad
from jaxtsad.api.bench.table import as_table
from jaxtsad.api.bench.targets import Target
from jaxtsad.methods.registry import DEFAULT_METHOD, METHODS
from jaxtsad.storage.atomic import replacing

_BATCHES = {"d3r": (64,), "imdiffusion": (12, 64)}
_USUAL_BATCH = 512
_FIVE_CHANNELS = ("diffusion", "diffusion_ae", "autoencoder")  # As in their paper. They grow with channels.
_IDENTITY = ("target", "method", "job", "devices", "size")
_FIGURES = ("compile_cpu_seconds", "per_second", "share_of_peak", "memory_bytes", "operations", "by_scope")


def requests(method: str, job: str, target: Target) -> Iterator[dict[str, Any]]:
    """The arguments of `jaxtsad.bench` for each of a method's programs."""
    common = {"methods": method, "jobs": job, "devices": 1, "channels": 5 if method in _FIVE_CHANNELS else 38}
    if job == "train":
        for batch in _BATCHES.get(method, (_USUAL_BATCH,)):
            yield common | {"preset": "paper", "batch": batch, "overrides": {"compute.dtype": "bfloat16"}}
    else:
        yield common
        if method == DEFAULT_METHOD and target.size > 1:
            yield common | {"devices": target.size}


def add(path: Path, target: str, result: jaxtsad.Measurement) -> None:
    fields = {"target": target} | dataclasses.asdict(result)
    entry = {name: fields[name] for name in (*_IDENTITY, "preset", "channels", *_FIGURES, "error")}
    entries = json.loads(path.read_text()) if path.exists() else []
    entries = [each for each in entries if any(each[name] != entry[name] for name in _IDENTITY)]
    with replacing(path) as partial:
        partial.write_text("[\n" + ",\n".join(map(json.dumps, [*entries, entry])) + "\n]\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", help="as for `jaxtsad bench --target`")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--jobs", nargs="+", choices=("score", "train"), default=["score", "train"])
    parser.add_argument("--out", type=Path, help="the JSON file of the record")
    options = parser.parse_args()
    target = Target.named(options.target)
    for job in options.jobs:
        for method in options.methods:
            for request in requests(method, job, target):
                (result,) = jaxtsad.bench(**request, target=options.target)
                print(as_table([result]), end="\n\n", flush=True)
                if options.out:
                    add(options.out, options.target, result)


if __name__ == "__main__":
    main()
