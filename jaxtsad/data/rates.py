"""The sensor step, in NumPy or JAX: stand-in values become missing, and running totals their rates."""

from typing import Any

import numpy as np

from jaxtsad.data.filling import forward_fill


def without_stand_ins(raw: Any, stand_ins: Any) -> Any:
    """(rows, channels) cells, with NaN for each of the (any, channels) float32 values."""
    for stand_in in stand_ins:
        with np.errstate(over="ignore"):
            raw = raw.__array_namespace__().where(raw.astype(np.float32) == stand_in, np.nan, raw)
    return raw


def restarts(before: Any, after: Any) -> Any:
    """Whether a running total began again between two readings. A smaller fall is a negative rate."""
    return (after < before) & (after >= 0) & (after <= before / 2)


def no_reading(channels: int) -> dict[str, np.ndarray]:
    """What `rates` starts a series from."""
    return {"reading": np.full(channels, np.nan), "position": np.zeros(channels, np.int32)}


def rates(readings: Any, position: Any, totals: Any, latest: dict[str, Any], count: Any) -> tuple[Any, Any]:
    """The next `latest`, and (rows, channels) readings in which each of the `totals` is its rise in a row.

    A total's first reading and a restart have no rate, and give NaN. The first `count` rows are real.
    """
    xp = readings.__array_namespace__()
    held = {
        "reading": xp.concat([latest["reading"][None], readings]),
        "position": xp.concat([latest["position"][None], xp.broadcast_to(position[:, None], readings.shape)]),
    }
    was_read = xp.isfinite(held["reading"])
    held = {name: forward_fill(field, was_read) for name, field in held.items()}
    before, rows = held["reading"][:-1], xp.maximum(position[:, None] - held["position"][:-1], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        rises = xp.where(restarts(before, readings), np.nan, (readings - before) / rows)
    return {name: field[count] for name, field in held.items()}, xp.where(totals, rises, readings)
