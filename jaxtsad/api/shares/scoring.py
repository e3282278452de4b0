"""`score_share`, for a long series, a list of files, or a table of entities."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtsad.api.batch import batch_driver, model_identity, score_all
from jaxtsad.api.detector import Detector
from jaxtsad.api.entities.detector import EntityDetector
from jaxtsad.api.entities.result import EntityResult
from jaxtsad.api.fleet import fleet_drivers, score_fleet
from jaxtsad.api.result import Result
from jaxtsad.api.shares.assignment import assign, gather_entities, own_entities
from jaxtsad.api.shares.long_series import score_stretch
from jaxtsad.errors import InputError
from jaxtsad.io import ReadOptions, read_entities, read_for_model, read_matching
from jaxtsad.io.shares import own_part, read_share
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.hosts import check_same, exchange, together
from jaxtsad.runtime.sharding import device_mesh


class Share(NamedTuple):
    """What one host scored.

    Attributes:
        result: a `Result` for its stretch of a series, or an `EntityResult` for its entities or files.
            It is None if there are too few for this host to get one.
        rows: (rows,) the place of each of the result's rows in its input table, counted from 0.

    Examples:
        >>> jaxtsad.score_share(detector, test).rows[:3].tolist()
        [0, 1, 2]
    """

    result: Result | EntityResult | None
    rows: np.ndarray

    def to_frame(self, bands: bool = False) -> pd.DataFrame:
        """A column `row` that holds `rows`, and then the columns of the result's `to_frame`."""
        frame = pd.DataFrame() if self.result is None else self.result.to_frame(bands).reset_index(drop=True)
        frame.insert(0, "input row" if "row" in frame else "row", self.rows)
        return frame


_NOTHING = Share(None, np.zeros(0, np.int64))


@together()
def score_share(
    detector: Detector | EntityDetector,
    data: Any,
    *,
    first_row: int | None = None,
    options: ReadOptions | None = None,
) -> Share:
    """Scores `data` on a pod, where each host reads, transfers and returns only its share of the rows.

    All hosts call it together, with the same arguments. Their shares join to what `detector.score` gives.

    Of one series or table, a host reads its own rows of an array, a DataFrame or an `.npy` file; the row
    groups of a Parquet file that hold them, so write several for each host; and its own range of bytes of
    uncompressed delimited text. It reads all of any other file, with a warning: also of UTF-16, of a long
    table, and of a file in which a quoted cell spans lines, a row has no time, or a share alone leaves a
    guess open. One series stays on the devices until it is scored, so each needs room for its part.

    Args:
        detector: a `Detector`, or an `EntityDetector`, whose entities each go whole to one host.
        data: a path, a DataFrame or an array; or a list of paths, each of which goes whole to one host.
        first_row: as for `Detector.score`.
        options: how to read `data`.

    Examples:
        >>> share = jaxtsad.score_share(detector, test)
        >>> share.to_frame().to_csv(f"scores-{jax.process_index()}.csv", index=False)
    """
    refuse_fork()
    options = options or ReadOptions()
    files = isinstance(data, list | tuple) and all(isinstance(item, str | os.PathLike) for item in data)
    if isinstance(detector, EntityDetector):
        if files:
            raise InputError("a model for each entity scores one table at a time: give one file")
        return _score_entities(detector, data, first_row, options)
    if files:
        return _score_files(detector, [os.fspath(path) for path in data], first_row, options)
    series, is_share = read_share(
        data, options, lambda source: read_matching(source, detector.columns, detector.named, options)
    )
    if not is_share:
        check_same(lambda: {"data to score": len(series)})
        series = series[own_part().of(len(series))]
    series = read_for_model(detector.model.encoder, series)
    result = score_stretch(detector.model, detector._driver, series, first_row)
    return Share(result, result.first_row + np.arange(len(result))) if len(result) else _NOTHING


def _score_files(
    detector: Detector, paths: Sequence[str], first_row: int | None, options: ReadOptions
) -> Share:
    if not paths or len(set(paths)) < len(paths):
        raise InputError("give one or more files to score, and each of them once")
    check_same(lambda: {"files to score": paths, **model_identity([detector.model], first_row)})
    # The hosts must agree on the sizes, even while a file grows.
    seen = exchange([os.path.getsize(path) if os.path.isfile(path) else 0 for path in paths])
    hosts = assign(dict(zip(paths, np.max(seen, 0).tolist(), strict=True)))
    driver, results = batch_driver([detector.model], device_mesh(jax.local_devices())), {}
    for path in paths:
        if hosts[path] == jax.process_index():
            series = read_matching(path, detector.columns, detector.named, options)
            members = [read_for_model(detector.model.encoder, series)]
            (results[path],) = score_all([detector.model], driver, members, first_row)
    if not results:
        return _NOTHING
    rows = [np.arange(len(result)) for result in results.values()]
    starts = np.cumsum([0, *map(len, rows)])
    places = {path: start + own for path, start, own in zip(results, starts, rows, strict=False)}
    return Share(EntityResult("file", results, places), np.concatenate(rows))


def _score_entities(
    detector: EntityDetector, data: Any, first_row: int | None, options: ReadOptions
) -> Share:
    options = dataclasses.replace(options, by=options.by or detector.by)
    check_same(lambda: model_identity([each.model for each in detector.values()], first_row))
    table, is_share = read_share(
        data, options, lambda source: read_entities(source, options, detector.columns, detector.named)
    )
    table = detector.matched(table)
    own = gather_entities(table) if is_share else own_entities(table)
    if not own:
        return _NOTHING
    models = [detector[name].model for name in own]
    drivers = fleet_drivers(models, device_mesh(jax.local_devices()))
    results = dict(zip(own, score_fleet(models, drivers, list(own.values()), first_row), strict=True))
    rows = np.sort(np.concatenate(list(own.places.values())))
    places = {name: np.searchsorted(rows, among_all) for name, among_all in own.places.items()}
    return Share(EntityResult(own.column, results, places), rows)
