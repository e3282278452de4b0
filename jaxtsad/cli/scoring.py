"""`jaxtsad score` and `jaxtsad detect`."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.fitting import make_config
from jaxtsad.cli.paths import check_outputs
from jaxtsad.cli.running import is_short, shows_progress, start_jax, writes_outputs
from jaxtsad.errors import InputError, logger

if TYPE_CHECKING:
    from jaxtsad.data.series import Series

Events = Annotated[Path | None, Option(help="Also write the events here: .csv, .json or .jsonl.")]


@options.with_read_options()
def score(
    reading: "jaxtsad.ReadOptions",
    model: options.Model,
    data: options.Data,
    out: options.ScoresOut = None,
    events: Events = None,
    report: options.Report = None,
    labels: Annotated[
        Path | None, Option(help="Labels for the report, if DATA has no column of them.")
    ] = None,
    settings: options.Settings = None,
    first_row: options.FirstRow = None,
) -> None:
    """Score every row of a file with a saved detector."""
    from jaxtsad.io import read_entities, read_labels, read_matching

    _check_outputs(out, events, report, [model, data, labels])
    if labels is not None and report is None:
        raise InputError("--labels is for the report: add --report, or run `jaxtsad evaluate` on the scores")
    detector = load_detector(model, settings, not _is_short_with(model, data))
    reading = with_entities_of(detector, model, reading)
    rows: Any
    if reading.by is None:
        rows = read_matching(data, detector.columns, detector.named, reading)
        count = len(rows)
    else:
        rows = read_entities(data, reading, detector.columns, detector.named)
        count = sum(map(len, rows.values()))
    truth = rows.labels if labels is None else read_labels(labels, count)
    _write(detector.score(rows, first_row=first_row), out, events, report, truth)


@options.with_read_options()
def detect(
    reading: "jaxtsad.ReadOptions",
    data: options.Data,
    train_rows: Annotated[int, Option(help="Train on this many of the oldest rows; with --by, of each.")],
    out: options.ScoresOut = None,
    events: Events = None,
    report: options.Report = None,
    method: options.MethodName = None,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
) -> None:
    """Train on the start of a file, then score all of it."""
    from jaxtsad.io import read_entities

    _check_outputs(out, events, report, [data, config])
    rows: Any
    if reading.by is None:
        rows = jaxtsad.read_series(data, reading)
        train = _oldest(rows, train_rows)
    else:
        rows = read_entities(data, reading)
        train = dataclasses.replace(
            rows, series={name: _oldest(own, train_rows) for name, own in rows.items()}
        )
    chosen = make_config(method, preset, config, settings)
    start_jax(not is_short(chosen, [data], reading.by is not None))
    detector = jaxtsad.fit(train, config=chosen, seed=seed, progress=shows_progress())
    _write(detector.score(rows, first_row=0), out, events, report, rows.labels)


def _is_short_with(model: Path, data: Path) -> bool:
    from jaxtsad.api.saving.folders import MODEL_FILE

    try:
        header = json.loads((model / MODEL_FILE).read_bytes())
        return is_short(header["config"], [data], "entities" in header)
    except (OSError, ValueError, LookupError, TypeError):  # Loading says what is wrong.
        return False


def load_detector(model: Path, settings: list[str] | None, all_cores: bool = True) -> Any:
    overrides = options.parse_settings(settings)
    start_jax(all_cores)
    detector = jaxtsad.load(model)
    return detector.with_settings(overrides) if overrides else detector


def with_entities_of(detector: Any, model: Path, reading: "jaxtsad.ReadOptions") -> "jaxtsad.ReadOptions":
    """`reading`, whose `by` is set exactly if the model has entities: by default, to its own column."""
    if isinstance(detector, jaxtsad.EntityDetector):
        return dataclasses.replace(reading, by=reading.by or detector.by)
    if reading.by is not None:
        raise InputError(f"{model} is the model of one series: fit it with --by for a model of each")
    return reading


def _oldest(series: "Series", rows: int) -> "Series":
    if not 0 < rows <= len(series):
        raise InputError(
            f"--train-rows must be from 1 to the {len(series):,} rows of {series.source}, not {rows:,}"
        )
    return series.oldest_first()[:rows]


def _check_outputs(out: Path | None, events: Path | None, report: Path | None, inputs: list[Any]) -> None:
    from jaxtsad.events import check_events_path

    check_outputs([out, events, report], inputs)
    if events is not None:
        check_events_path(events)


def _write(
    result: "jaxtsad.Result | jaxtsad.EntityResult",
    out: Path | None,
    events: Path | None,
    report: Path | None,
    labels: Any,
) -> None:
    from jaxtsad.events import worst_events, write_events
    from jaxtsad.io.names import counted
    from jaxtsad.io.writing import write_csv

    if not writes_outputs():
        return
    write_csv(result.to_frame(), sys.stdout if out in (None, Path("-")) else out)
    sys.stdout.flush()
    flagged = f"{result.flags.sum():,} flagged, and {counted(len(result.events), 'event')}"
    logger.info("scored %s: %s", counted(len(result.flags), "row"), flagged)
    if len(result.events):
        logger.info("%s", worst_events(result.events))
    if events is not None:
        write_events(result.events, events)
    if report is not None:
        result.report(report, labels)
