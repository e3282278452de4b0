"""Timing that treats every contestant alike."""

import json
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jax

from jaxtsad.storage.atomic import replacing

_SETTLE_SECONDS = 0.05  # Lets the other library's worker threads stop spinning.


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def in_turns(contestants: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, list[float]]:
    """Each turn's seconds of warmed-up contestants that take turns, so that a slow spell hits them all."""
    taken: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(repeats):
        for name, work in contestants.items():
            time.sleep(_SETTLE_SECONDS)
            taken[name].append(seconds(work))
    return taken


def interleaved(contestants: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The medians of `in_turns`."""
    return {name: statistics.median(times) for name, times in in_turns(contestants, repeats).items()}


def ratios(numerators: Iterable[float], denominators: Iterable[float]) -> dict[str, Any]:
    """Of the same turns."""
    ordered = sorted(above / below for above, below in zip(numerators, denominators, strict=True))
    return {"median": statistics.median(ordered), "range": [ordered[0], ordered[-1]]}


def save(results: dict[str, Any], path: Path | None) -> None:
    """Writes the results so far as JSON, if there is a path."""
    if path:
        with replacing(path) as partial:
            partial.write_text(json.dumps(results, indent=1) + "\n")


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return {
        "processor": named.group(1) if named else platform.processor(),
        "cores": os.cpu_count(),
        "devices": [device.device_kind for device in jax.devices()],
        "python": platform.python_version(),
        "jax": jax.__version__,
    }
