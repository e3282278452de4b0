"""Scoring a whole series, a part at a time."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import note_filled
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.result import Result
from jaxtsad.scoring.model import Model
from jaxtsad.scoring.passes import Pass, Scored, gather
from jaxtsad.scoring.programs import window_components
from jaxtsad.scoring.runner import Runner
from jaxtsad.sharding import device_mesh


def parts_in_time_order(model: Model, series: Series) -> Iterator[tuple[Series, bool]]:
    """Each part of `series`, and whether it is the last."""
    if not len(series):
        raise InputError(f"{series.source} has no rows to score")
    parts = model.encoder.parts(series.oldest_first())
    return ((part, part is parts[-1]) for part in parts)


def score_series(model: Model, runner: Runner, series: Series, first_row: int | None) -> Result:
    """The result for a series that has the model's columns."""
    run = Pass(model, runner, first_row)
    scored = gather((run.push(*part) for part in parts_in_time_order(model, series)), len(series))
    note_filled(series.source, run.filled_cells)
    return to_result(model, series, scored, first_row)


def to_result(model: Model, series: Series, scored: Scored, first_row: int | None) -> Result:
    explain = functools.partial(_components, model, series, first_row)
    scores, channel_scores, thresholds = _in_input_order(scored, series)
    return Result(scores, channel_scores, thresholds, series, explain=explain)


def _in_input_order(tree: Any, series: Series) -> Any:
    return jax.tree.map(lambda rows: rows[::-1], tree) if series.newest_first else tree


def _components(model: Model, series: Series, first_row: int | None) -> dict[str, np.ndarray]:
    # One host may ask alone, to write a report, so only its own devices take part.
    mesh, config = device_mesh(jax.local_devices()), frozen(model.config)
    runner = Runner(model.method, config, model.params, model.seed, mesh, function=window_components)
    run, scaler = Pass(model, runner, first_row), model.encoder.scaler
    finished = (run.cutter.push(run.encode(part), last) for part, last in parts_in_time_order(model, series))
    scaled = gather((done[0] for done in finished if done), len(series))
    raw = {
        name: part * scaler.scale + (scaler.offset if name in ("expected", "trend") else 0)
        for name, part in scaled.items()
    }
    return _in_input_order(raw, series)
