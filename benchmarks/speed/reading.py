"""Times `read_series` beside `pandas.read_csv` on one clean CSV, and prints JSON.

python -m benchmarks.speed.reading --megabytes 1000
"""

import argparse
import json
import os
import pathlib
import statistics
import tempfile
import time

import numpy as np
import pandas as pd

from jaxtsad.io import read_series

_BLOCK_ROWS = 20_000


def write_file(path: pathlib.Path, megabytes: float, channels: int, dated: bool, integers: int = 0) -> None:
    """Rows a second apart, with six decimals. One block of values repeats, since writing is slow."""
    values = pd.DataFrame(np.random.default_rng(0).normal(50, 20, (_BLOCK_ROWS, channels))).add_prefix("c")
    values = values.astype(dict.fromkeys(values.columns[:integers], int))
    header, *lines = values.to_csv(index=False, float_format="%.6f").splitlines()
    seconds = np.datetime64("2024-01-01T00:00:00") + np.arange(_BLOCK_ROWS)
    with path.open("w") as file:
        file.write(f"time,{header}\n" if dated else f"{header}\n")
        while file.tell() < megabytes * 1e6:
            rows = map(",".join, zip(seconds.astype(str).tolist(), lines, strict=True)) if dated else lines
            file.write("\n".join(rows) + "\n")
            seconds += _BLOCK_ROWS


def compare(path: pathlib.Path, repeats: int) -> dict[str, float]:
    """Median seconds of each reader, taking turns. Only ours parses the dates."""
    readers = {"pandas": pd.read_csv, "jaxtsad": read_series}
    seconds: dict[str, list[float]] = {name: [] for name in readers}
    for _ in range(repeats):
        for name, read in readers.items():
            start = time.perf_counter()
            rows = len(read(path))
            seconds[name].append(time.perf_counter() - start)
    medians = {f"{name}_seconds": statistics.median(times) for name, times in seconds.items()}
    return {"rows": rows, **medians, "ratio": medians["jaxtsad_seconds"] / medians["pandas_seconds"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=1000)
    parser.add_argument("--channels", type=int, default=38)
    parser.add_argument(
        "--integers", type=int, default=0, help="channels of whole numbers, which force a copy"
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--undated", action="store_true", help="leave out the time column")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "clean.csv")
        write_file(path, arguments.megabytes, arguments.channels, not arguments.undated, arguments.integers)
        setting = {**vars(arguments), "pandas": pd.__version__, "cores": os.cpu_count()}
        print(json.dumps({**setting, **compare(path, arguments.repeats)}))


if __name__ == "__main__":
    main()
