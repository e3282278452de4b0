"""Scoring whole series: one, or one for each of a fleet's members."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtsad.api.bands import SeriesBand
from jaxtsad.api.result import Result
from jaxtsad.config.checking import flatten
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import note_filled
from jaxtsad.data.rows import Rows
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.events import event_rules
from jaxtsad.runtime.hosts import check_same
from jaxtsad.runtime.sharding import check_kernels, device_mesh
from jaxtsad.scoring.driver import Driver, join
from jaxtsad.scoring.feeder import Feeder
from jaxtsad.scoring.model import Model, device_stages
from jaxtsad.scoring.residuals import observed_residuals, window_components
from jaxtsad.storage.packing import checksum


def batch_driver(models: Sequence[Model], mesh: Mesh) -> Driver:
    check_kernels(models[0].config.compute.kernels)
    members = [device_stages(model) for model in models]
    for stages in members:
        stages["windows"] = stages["windows"].among(-(-len(members) // mesh.size))
    return Driver(members, mesh, members[0]["windows"].chunk_rows)


def score_all(
    models: Sequence[Model], driver: Driver, members: Sequence[Series], first_row: int | None
) -> list[Result]:
    """Each model's result for its own series, which has the model's columns."""
    for series in members:
        if not len(series):
            raise InputError(f"{series.source} has no rows to score")
    if driver.mesh.is_multi_process:
        data = checksum([(series.values, series.times) for series in members])
        check_same(lambda: {"data to score": data, **model_identity(models, first_row)})
    return results_of(Feeder(models, driver, first_row), members, first_row)


def results_of(feeder: Feeder, members: Sequence[Series], first_row: int | None) -> list[Result]:
    """Passes each whole series through a new feeder."""
    models, results = feeder.models, []
    scored = _gather(feeder.push([series.oldest_first() for series in members], last=True), members)
    for model, series, rows, filled in zip(models, members, scored, feeder.filled_cells, strict=True):
        note_filled(series.source, filled)
        explain = functools.partial(_components, model, series, first_row)
        rules, band = event_rules(model), SeriesBand.of(model, series, first_row)
        results.append(Result(**rows, series=series, explain=explain, rules=rules, band_parts=band))
    return results


def model_identity(models: Sequence[Model], first_row: int | None) -> dict[str, Any]:
    """What hosts must agree on. A model's calibration scores stand for its weights, which may be large."""
    return {
        "model": checksum([model.calibration.scores for model in models]),
        "first row": first_row,
        **flatten(models[0].config),
    }


def _gather(parts: Iterable[list[dict[str, np.ndarray]]], members: Sequence[Series]) -> list[dict[str, Any]]:
    """Each series' rows in input order, without holding the parts."""
    wholes: list[dict[str, Any]] = [{} for _ in members]
    written = [0] * len(members)
    for finals in parts:
        for number, (final, whole, series) in enumerate(zip(finals, wholes, members, strict=True)):
            for name, rows in final.items():
                if name not in whole:
                    whole[name] = np.empty((len(series), *rows.shape[1:]), rows.dtype)
                in_time = whole[name][::-1] if series.newest_first else whole[name]
                in_time[written[number] : written[number] + len(rows)] = rows
            written[number] += len(rows)
    return wholes


def through_windows(
    model: Model, series: Series, first_row: int | None, function: Callable[..., Any] = observed_residuals
) -> tuple[Rows, Any]:
    """The scaled rows, oldest first, and what `function` makes of each in its window."""
    stages = device_stages(model)
    windows = stages["windows"].replace(function=function)
    # One host may ask alone, to write a report, so only its own devices take part.
    mesh = device_mesh(jax.local_devices())
    driver = Driver([{"filling": stages["filling"], "windows": windows}], mesh, windows.chunk_rows)
    finals = Feeder([model], driver, first_row).push([series.oldest_first()], last=True)
    return join([final for (final,) in finals])


def _components(model: Model, series: Series, first_row: int | None) -> dict[str, np.ndarray]:
    scaler = model.encoder.scaler
    rows, scaled = through_windows(model, series, first_row, window_components)
    if model.calibration.remembered and model.method.memory:
        pieces, forecast = [*model.reference.trained, *model.reference.held_out], scaled["expected"]
        shown = model.method.memory.expected(frozen(model.config), pieces, rows)
        scaled |= {"expected": np.where(np.isnan(shown), forecast, shown), "forecast": forecast}
    in_input_order = slice(None, None, -1 if series.newest_first else 1)
    return {
        name: part[in_input_order] * scaler.scale
        + (scaler.offset if name in ("expected", "forecast", "trend") else 0)
        for name, part in scaled.items()
    }
