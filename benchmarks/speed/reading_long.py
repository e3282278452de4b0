"""Measures `read_series` beside pandas' `read_csv` and `pivot` on one long table, and prints JSON.

python -m benchmarks.speed.reading_long --lines 10000000
"""

import argparse
import json
import logging
import multiprocessing
import os
import pathlib
import resource
import statistics
import tempfile
import time

import numpy as np
import pandas as pd

from jaxtsad.io import read_series

_BLOCK_LINES = 200_000


def write_file(path: pathlib.Path, lines: int, tags: int, by_tag: bool, numbered: bool, words: bool) -> None:
    """A sample of each tag every second, in order of time or else `by_tag`."""
    random, moments = np.random.default_rng(0), lines // tags
    names = np.array([str(1000 + tag) if numbered else f"plant.sensor_{tag}" for tag in range(tags)])
    with path.open("w") as file:
        file.write("time,tag,value\n")
        for start in range(0, moments * tags, _BLOCK_LINES):
            line = np.arange(start, min(start + _BLOCK_LINES, moments * tags))
            second, tag = np.divmod(line, moments)[::-1] if by_tag else np.divmod(line, tags)
            times = (np.datetime64("2024-01-01T00:00:00") + second).astype(str).tolist()
            values = list(map("{:.4f}".format, random.normal(50, 20, len(line)).tolist()))
            for at in random.integers(0, len(line), len(line) // 1000) if words else ():
                values[at] = "Bad Input"
            file.writelines(map("{},{},{}\n".format, times, names[tag].tolist(), values))


def _with_pandas(path: pathlib.Path) -> np.ndarray:
    frame = pd.read_csv(path)
    if frame["value"].dtype != np.float64:
        frame["value"] = pd.to_numeric(frame["value"], errors="coerce")
    return frame.pivot(index="time", columns="tag", values="value").to_numpy()


def _with_jaxtsad(path: pathlib.Path) -> np.ndarray:
    return read_series(path).values


_READERS = {"pandas": _with_pandas, "jaxtsad": _with_jaxtsad}


def _measure(reader: str, path: pathlib.Path) -> tuple[dict[str, float], np.ndarray]:
    """The costs of one read, and the sum of each row."""
    logging.disable()
    start, cpu = time.perf_counter(), time.process_time()
    values = _READERS[reader](path)
    costs = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu,
        "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,  # As Linux counts.
    }
    return costs, np.nansum(values, axis=1)


def compare(path: pathlib.Path, repeats: int) -> dict[str, dict[str, float]]:
    """The median costs of each reader, taking turns in fresh processes. Only ours parses the dates."""
    runs: dict[str, list[dict[str, float]]] = {reader: [] for reader in _READERS}
    for _ in range(repeats):
        sums = {}
        for reader in _READERS:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                costs, sums[reader] = pool.apply(_measure, (reader, path))
            runs[reader].append(costs)
        np.testing.assert_allclose(sums["jaxtsad"], sums["pandas"], rtol=1e-9, atol=1e-9)
    theirs, ours = (
        {cost: statistics.median(run[cost] for run in own) for cost in own[0]} for own in runs.values()
    )
    return {"pandas": theirs, "jaxtsad": ours, "ratio": {cost: ours[cost] / theirs[cost] for cost in ours}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--tags", type=int, default=50)
    parser.add_argument("--by-tag", action="store_true", help="all lines of a tag together")
    parser.add_argument("--numbered", action="store_true", help="numbers for tags, which are parsed twice")
    parser.add_argument("--words", action="store_true", help="a status word in one line of a thousand")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "long.csv")
        write_file(path, given.lines, given.tags, given.by_tag, given.numbered, given.words)
        setting = {**vars(given), "pandas_version": pd.__version__, "cores": os.cpu_count()}
        print(json.dumps({**setting, **compare(path, given.repeats)}))


if __name__ == "__main__":
    main()
