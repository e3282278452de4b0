"""Stream states of earlier formats, in today's."""

from typing import Any

import numpy as np

from jaxtsad.data.rows import Rows
from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import State
from jaxtsad.scoring.history import start_history
from jaxtsad.scoring.model import Model, device_stages
from jaxtsad.scoring.thresholds.drifting import GAIN, REFRESH_ROWS


def _ending_in(blank: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.concatenate([blank, rows])[len(rows) :].astype(blank.dtype)


def _history(start: State, rows: dict[str, np.ndarray], count: int) -> State:
    return start_history(
        {name: _ending_in(blank, rows[name]) for name, blank in start["rows"].items()}, count
    )


def _windows(start: State, saved: dict[str, Any], stride: int) -> State:
    if saved["recent"] is None:
        return start
    uncounted = max(saved["received"] - 2**30, 0) // stride * stride
    history = _history(start["history"], Rows(*saved["recent"])._asdict(), saved["received"] - uncounted)
    return {"history": history, "uncounted": np.uint32(uncounted % 2**32)}


def _drifting(saved: dict[str, np.ndarray]) -> State:
    """Version 1 kept the threshold in force, and not the oldest scores behind it.

    The level that this threshold implies stands in for them, which leaves the quantile where it was.
    """
    level = saved["usual"] + (saved["threshold"] - saved["lowest"]) / GAIN
    recent = np.concatenate([np.full(REFRESH_ROWS, level), saved["recent"]])
    return start_history(recent.astype(np.float32), int(saved["rows"]))


def stream_from_version_1(saved: dict[str, Any], model: Model) -> dict[str, Any]:
    devices, rows = chain.init(device_stages(model)), saved["rows"]
    waiting = {"scores": rows["unsmoothed"], "channel_scores": rows["waiting"]}
    devices["filling"]["values"] = saved["cursor"]["last_values"]
    devices["windows"] = _windows(devices["windows"], saved["windows"], model.config.score.stride)
    devices["readout"] = rows["state"]
    devices["smoothing"] = _history(devices["smoothing"], waiting, len(rows["unsmoothed"]))
    if model.config.threshold.kind == "drifting":
        devices["threshold"] = _drifting(saved["threshold"])
    host = {"clock": np.int64(saved["cursor"]["position"]).astype(np.int32), "threshold": saved["threshold"]}
    kept = {name: saved[name] for name in ("returned", "values", "times", "time_name")}
    arrivals = {"latest": np.zeros((0, 2), np.int64), "oldest": int(np.iinfo(np.int64).max)}
    added: dict[str, Any] = {"arrivals": arrivals, "header": {}, "events": None, "parsed_times": []}
    return kept | added | {"host": host, "devices": devices}
