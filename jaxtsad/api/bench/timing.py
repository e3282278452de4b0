"""Timing calls of a compiled program. All hosts of a pod make the same calls."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxtsad.runtime.hosts import exchange

_FEWEST_CALLS, _MOST_CALLS = 3, 200
_TIMED_SECONDS = 0.5


class Rate(NamedTuple):
    """Items a second: of the median call, and of the slowest and the fastest."""

    median: float
    range: tuple[float, float]


def seconds_of(call: Callable[[], Any]) -> float:
    """How long the slowest host takes over one call, until its results are ready."""
    exchange()  # The hosts start together.
    start = time.perf_counter()
    jax.block_until_ready(call())
    return max(exchange(time.perf_counter() - start))


def rate_of(call: Callable[[], Any], items: float) -> Rate:
    """Warms up with one call, and then times calls for half a second or more. Each does `items` of work."""
    seconds_of(call)
    taken: list[float] = []
    while len(taken) < _FEWEST_CALLS or (sum(taken) < _TIMED_SECONDS and len(taken) < _MOST_CALLS):
        taken.append(seconds_of(call))
    return Rate(items / statistics.median(taken), (items / max(taken), items / min(taken)))
