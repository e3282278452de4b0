"""`jaxtsad score` and `jaxtsad detect`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.fitting import make_config
from jaxtsad.cli.paths import check_outputs
from jaxtsad.cli.running import logger, shows_progress, start_jax
from jaxtsad.errors import InputError

if TYPE_CHECKING:
    from jaxtsad import Detector, ReadOptions, Result


@options.with_read_options()
def score(
    reading: "ReadOptions",
    model: options.Model,
    data: options.Data,
    out: options.ScoresOut = None,
    report: options.Report = None,
    labels: Annotated[
        Path | None, Option(help="Labels for the report, if DATA has no column of them.")
    ] = None,
    settings: options.Settings = None,
    first_row: options.FirstRow = None,
) -> None:
    """Score every row of a file with a saved detector."""
    from jaxtsad.data.reading import read_labels, read_matching

    check_outputs([out, report], [model, data, labels])
    if labels is not None and report is None:
        raise InputError("--labels is for the report: add --report, or run `jaxtsad evaluate` on the scores")
    detector = load_detector(model, settings)
    series = read_matching(data, detector.columns, detector.named, reading)
    truth = series.labels if labels is None else read_labels(labels, len(series))
    result = detector.score(series, first_row=first_row)
    _write_scores(result, out)
    if report is not None:
        result.report(report, truth)


@options.with_read_options()
def detect(
    reading: "ReadOptions",
    data: options.Data,
    train_rows: Annotated[int, Option(help="Train on this many of the oldest rows.")],
    out: options.ScoresOut = None,
    report: options.Report = None,
    method: options.MethodName = None,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
) -> None:
    """Train on the start of a file, then score all of it."""
    check_outputs([out, report], [data, config])
    series = jaxtsad.read_series(data, reading)
    if not 0 < train_rows <= len(series):
        raise InputError(
            f"--train-rows must be from 1 to the {len(series):,} rows of {data}, not {train_rows:,}"
        )
    start_jax()
    detector = jaxtsad.fit(
        series.oldest_first()[:train_rows],
        config=make_config(method, preset, config, settings),
        seed=seed,
        progress=shows_progress(),
    )
    result = detector.score(series, first_row=0)
    _write_scores(result, out)
    if report is not None:
        result.report(report, series.labels)


def load_detector(model: Path, settings: list[str] | None, all_cores: bool = True) -> "Detector":
    overrides = options.parse_settings(settings)
    start_jax(all_cores)
    detector = jaxtsad.load(model)
    return detector.with_settings(overrides) if overrides else detector


def _write_scores(result: "Result", out: Path | None) -> None:
    from jaxtsad.data.reading.names import counted
    from jaxtsad.data.writing import write_csv

    write_csv(result.to_frame(), sys.stdout if out in (None, Path("-")) else out)
    flagged = f"{result.flags.sum():,} flagged, in {counted(len(result.events), 'event')}"
    logger.info("scored %s: %s", counted(len(result), "row"), flagged)
