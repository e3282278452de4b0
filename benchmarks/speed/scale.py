"""Time and memory as inputs grow, a stream's latency, and the command line's start.

    python -m benchmarks.speed.scale [--only stream memory] [--out results.json]

Each measurement of memory runs in a process of its own. They read Linux's /proc.
"""

import argparse
import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxtsad
from benchmarks.speed import timing
from benchmarks.speed.race.workloads import SMD_CHANNELS, SMD_ROWS
from jaxtsad.methods.registry import METHODS


def series(rows: int, channels: int = SMD_CHANNELS) -> np.ndarray:
    """Daily waves with noise."""
    values = np.random.default_rng(0).standard_normal((rows, channels), np.float32)
    values += 3 * np.sin(np.arange(rows, dtype=np.float32) * np.float32(2 * np.pi / 1440))[:, None]
    return values


def megabytes(field: str = "VmHWM") -> int:
    """This process's peak resident memory or, with "VmRSS", its present one."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) // 1024


def alone(function: Any, *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def _score_file(folder: Path) -> dict[str, Any]:
    result = jaxtsad.load(folder / "model").score(folder / "long.npy")
    held = (result.series.values, result.scores, result.thresholds, result.channel_scores, result.flags)
    input_and_output = sum(array.nbytes for array in held) // 2**20
    return {"peak_megabytes": megabytes(), "beyond_input_and_output": megabytes() - input_and_output}


def _fit_long() -> dict[str, Any]:
    jaxtsad.fit(series(500_000, 51), progress=False)
    return {"peak_megabytes": megabytes()}


def _score_paper(name: str) -> int:
    # The number of a sampler's steps does not change its memory.
    config = jaxtsad.get_config(name, "paper", {"train.steps": 0, "score.calibration_rows": 1})
    if "sampler_steps" in config.score:
        config.score.sampler_steps = 30
    rows = series(4 * config.window)
    jaxtsad.fit(rows, config=config).score(rows[: config.window])
    return megabytes()


def memory(folder: Path) -> dict[str, Any]:
    np.save(folder / "long.npy", series(5_000_000))
    return {"score_5_million_rows": alone(_score_file, folder), "fit_500_000_by_51": alone(_fit_long)}


def paper_memory(folder: Path) -> dict[str, int]:
    return {name: alone(_score_paper, name) for name in METHODS}


def growth(folder: Path) -> dict[str, float]:
    detector, rows = jaxtsad.load(folder / "model"), series(500_000)
    detector.score(rows[:1])
    contestants = {
        "short": lambda: detector.score(rows[:50_000]).flags,
        "long": lambda: detector.score(rows).flags,
    }
    taken = timing.interleaved(contestants, 3)
    return {
        "rows_per_second": len(rows) / taken["long"],
        "time_for_ten_times_the_rows": taken["long"] / taken["short"],
    }


def _fit_and_score(rows: int, channels: int) -> dict[str, float]:
    jaxtsad.use_all_cores()
    train, test = np.split(series(rows + SMD_ROWS, channels), [rows])
    start = time.perf_counter()
    detector = jaxtsad.fit(train, progress=False)
    fit_seconds = time.perf_counter() - start
    detector.score(test)
    score_seconds = timing.interleaved({"score": lambda: detector.score(test).flags}, 3)["score"]
    return {"fit_seconds": fit_seconds, "score_seconds": score_seconds, "peak_megabytes": megabytes()}


def training_growth(folder: Path) -> dict[str, Any]:
    """An SMD machine's shape, and the costs of larger ones as multiples of its own."""
    base = alone(_fit_and_score, SMD_ROWS, SMD_CHANNELS)
    larger = {
        "ten_times_the_training_rows": alone(_fit_and_score, 10 * SMD_ROWS, SMD_CHANNELS),
        "ten_times_the_channels": alone(_fit_and_score, SMD_ROWS, 10 * SMD_CHANNELS),
    }
    return base | {name: {key: cost[key] / base[key] for key in base} for name, cost in larger.items()}


def _stream(folder: Path) -> dict[str, Any]:
    stream, rows = jaxtsad.load(folder / "model").stream(), series(10_000)
    stream.push(rows[:1000])
    latencies = [1e3 * timing.seconds(lambda row=row: stream.push(row).flags) for row in rows[:5000]]
    resident = []
    for _ in range(100):
        for chunk in np.split(rows, 10):
            stream.push(chunk)
        resident.append(megabytes("VmRSS"))
    return {
        "push_milliseconds": dict(
            zip(("median", "p99"), np.percentile(latencies, [50, 99]).tolist(), strict=True)
        ),
        "megabytes_after_rows": {"100,000": resident[9], "500,000": resident[49], "1,000,000": resident[99]},
    }


def stream(folder: Path) -> dict[str, Any]:
    return alone(_stream, folder)


def run_command(folder: Path, *arguments: Any) -> float:
    """Seconds for a whole process, with a compilation cache that starts empty."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / f"cache-{arguments[0]}")}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "jaxtsad", *map(str, arguments)], env=environment, check=True)
    return time.perf_counter() - start


def command_line(folder: Path) -> dict[str, float]:
    arguments = ("score", folder / "model", folder / "machine.txt", "--out", folder / "scores.csv")
    return {f"{turn}_score_seconds": run_command(folder, *arguments) for turn in ("first", "second")}


def entities(folder: Path, machines: int = 200, rows: int = 5000, alone_count: int = 10) -> dict[str, float]:
    """`detect --by` beside a command for each machine, of which only the first finds its cache empty."""
    table = pd.DataFrame(series(machines * rows, 8), columns=[f"signal{number}" for number in range(8)])
    table.insert(0, "time", np.tile(pd.date_range("2024-01-01", periods=rows, freq="min"), machines))
    table.insert(1, "host", np.repeat([f"machine-{number}" for number in range(machines)], rows))

    def detect(part: pd.DataFrame, name: str, *options: str) -> tuple[float, int]:
        (own := folder / name).mkdir(exist_ok=True)
        part.sort_values("time", kind="stable").to_csv(own / "in.csv", index=False, float_format="%.4f")
        arguments = [own / "in.csv", "--train-rows", rows // 2, "--out", own / "out.csv", "-q", *options]
        return run_command(own, "detect", *arguments), len(list((own / "cache-detect").glob("*-cache")))

    together, programs = detect(table, "together", "--by", "host")
    parts = [table[number * rows : (number + 1) * rows].drop(columns="host") for number in range(alone_count)]
    (first, first_programs), *later = (detect(part, "apart") for part in parts)
    apart = first + (machines - 1) * float(np.mean([seconds for seconds, _ in later]))
    return {
        "seconds": together,
        "estimated_seconds_apart": apart,
        "times_as_fast": apart / together,
        "programs_cached": programs,
        "programs_cached_for_one_machine": first_programs,
    }


MEASUREMENTS = {
    each.__name__: each
    for each in (command_line, growth, training_growth, stream, entities, memory, paper_memory)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument("--out", type=Path, help="a JSON file, rewritten after each measurement")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "machine.txt", series(SMD_ROWS), "%.6f", ",")
        fit_seconds = run_command(folder, "fit", folder / "machine.txt", "--out", folder / "model")
        results = {"machine": timing.machine(), "first_fit_seconds": fit_seconds}
        for measurement in options.only:
            results[measurement] = MEASUREMENTS[measurement](folder)
            timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
