"""The default beside an earlier release's, on one SMD machine.

    mkdir ../release-2 && git archive d661f3c | tar -x -C ../release-2
    python -m benchmarks.speed.releases ../release-2 --data-dir DIR [--out results.json]

Each release runs in processes of its own, and the two take turns. A ratio is this checkout's time over the
earlier one's. A first command is a whole process, with an empty compilation cache.
"""

import argparse
import contextlib
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.speed import timing

ROOT = Path(__file__).parents[2]
WARM = ("score", "one_channel", "events", "pushed_row", "warm_fit")
FIRST = ("first_fit", "first_detect", "help")


def environment(release: Path) -> dict[str, str]:
    inherited = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    return inherited | {"PYTHONPATH": os.pathsep.join([str(release), str(release / "kernels")])}


@contextlib.contextmanager
def worker(release: Path, train: Path, test: Path) -> Iterator[Callable[[str], float]]:
    """Yields a function from a task's name to its seconds."""
    command = [sys.executable, "-P", Path(__file__).with_name("release_worker.py"), train, test]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment(release), text=True, **pipes) as process:

        def ask(task: str) -> float:
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        if process.stdout.readline() != "ready\n":
            raise SystemExit(f"{release} could not fit {train}")
        yield ask


def first_command(release: Path, task: str, train: Path, test: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "all.txt").write_bytes(train.read_bytes() + test.read_bytes())
        train_rows = str(len(train.read_bytes().splitlines()))
        arguments = {
            "first_fit": ["fit", train, "--out", "model", "-q"],
            "first_detect": ["detect", "all.txt", "--train-rows", train_rows, "--out", "scores.csv", "-q"],
            "help": ["--help"],
        }[task]
        command = [sys.executable, "-m", "jaxtsad", *arguments]
        settings = environment(release) | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, env=settings, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def compared(now: Callable[[], float], earlier: Callable[[], float], repeats: int) -> dict[str, Any]:
    ours, theirs = zip(*((now(), earlier()) for _ in range(repeats)), strict=True)
    medians = {"seconds": statistics.median(ours), "earlier_seconds": statistics.median(theirs)}
    return medians | {"ratio": timing.ratios(ours, theirs)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier", type=Path, help="a folder that holds the earlier release")
    parser.add_argument("--data-dir", type=Path, required=True, help="it holds smd/")
    parser.add_argument("--machine", default="machine-1-6")
    parser.add_argument("--only", nargs="+", choices=WARM + FIRST, default=WARM + FIRST)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--out", type=Path, help="a JSON file, rewritten after each measurement")
    options = parser.parse_args()
    files = [
        options.data_dir.resolve() / "smd" / part / f"{options.machine}.txt" for part in ("train", "test")
    ]
    releases, results = (ROOT, options.earlier.resolve()), {"machine": timing.machine()}
    with contextlib.ExitStack() as stack:
        workers = []
        for task in options.only:
            if task in WARM:
                workers = workers or [stack.enter_context(worker(release, *files)) for release in releases]
                sides = [functools.partial(ask, task) for ask in workers]
            else:
                sides = [functools.partial(first_command, release, task, *files) for release in releases]
            results[task] = compared(*sides, options.repeats)
            timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
