"""`jaxtsad score` and `jaxtsad detect`."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.fitting import make_config, without_incidents
from jaxtsad.cli.models import is_short_with, load_detector, with_entities_of
from jaxtsad.cli.paths import check_outputs
from jaxtsad.cli.running import is_short, shows_progress, start_jax, write_on_every_host, writes_outputs
from jaxtsad.errors import InputError, logger

if TYPE_CHECKING:
    from jaxtsad.data.series import Series

_PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst")

Events = Annotated[Path | None, Option(help="Also write the events here: .csv, .json or .jsonl.")]


@options.with_read_options()
def score(
    reading: "jaxtsad.ReadOptions",
    model: options.Model,
    files: Annotated[
        list[Path], Argument(metavar="DATA", help="A table or array to score; with --share, one or more.")
    ],
    out: options.ScoresOut = None,
    events: Events = None,
    bands: options.Bands = False,
    report: options.Report = None,
    labels: Annotated[
        Path | None, Option(help="Labels for the report, if DATA has no column of them.")
    ] = None,
    rules: options.Rules = None,
    settings: options.Settings = None,
    first_row: options.FirstRow = None,
    share: Annotated[
        bool, Option("--share", help="Each host reads and scores only its share, and writes numbered parts.")
    ] = False,
) -> None:
    """Score every row of a file with a saved detector.

    The CSV has a line for each input row, in input order: the input's time column if it has one, score, and
    flag (0 or 1). The worst events are listed on stderr. --rules hold for this run alone, and --set takes the
    keys under score, threshold, events and compute. --first-row 0 scores the training rows themselves.
    """
    from jaxtsad.io import read_entities, read_labels, read_matching

    if share:
        inputs: list[Any] = [model, rules, *files]
        if labels is not None:
            raise InputError("--share takes labels only from a column of the data: leave out --labels")
        detector = load_detector(model, settings, rules=rules)
        reading = with_entities_of(detector, model, reading)
        return _score_share(detector, files, reading, first_row, [out, events, report], inputs, bands)
    if len(files) > 1:
        raise InputError(
            f"got {len(files)} files to score: give one, or add --share to score each on its own"
        )
    (data,) = files
    _check_outputs(out, events, report, [model, data, labels, rules])
    if labels is not None and report is None:
        raise InputError("--labels is for the report: add --report, or run `jaxtsad evaluate` on the scores")
    detector = load_detector(model, settings, not is_short_with(model, files), rules)
    reading = with_entities_of(detector, model, reading)
    rows: Any
    if reading.by is None:
        rows = read_matching(data, detector.columns, detector.named, reading)
        count = len(rows)
    else:
        rows = read_entities(data, reading, detector.columns, detector.named)
        count = sum(map(len, rows.values()))
    truth = rows.labels if labels is None else read_labels(labels, count)
    result = detector.score(rows, first_row=first_row)
    _write(result, out, events, report, truth, result.to_frame(bands))


@options.with_read_options()
def detect(
    reading: "jaxtsad.ReadOptions",
    data: options.Data,
    train_rows: Annotated[int, Option(help="Train on this many of the oldest rows; with --by, of each.")],
    out: options.ScoresOut = None,
    events: Events = None,
    bands: options.Bands = False,
    report: options.Report = None,
    method: options.MethodName = None,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    exclude: options.Exclude = None,
    rules: options.Rules = None,
) -> None:
    """Train on the start of a file, then score all of it.

    The outputs are those of `score`, and include the training rows. No model is saved.
    """
    from jaxtsad.io import read_entities

    _check_outputs(out, events, report, [data, config, exclude, rules])
    rows: Any
    if reading.by is None:
        (rows,) = without_incidents([jaxtsad.read_series(data, reading)], exclude, reading)
        train = _oldest(rows, train_rows)
    else:
        (rows,) = without_incidents([read_entities(data, reading)], exclude, reading)
        train = dataclasses.replace(
            rows, series={name: _oldest(own, train_rows) for name, own in rows.items()}
        )
    chosen = make_config(method, preset, config, settings)
    start_jax(not is_short(chosen, [data], reading.by is not None))
    detector = jaxtsad.fit(train, config=chosen, seed=seed, rules=rules, progress=shows_progress())
    result = detector.score(rows, first_row=0)
    _write(result, out, events, report, rows.labels, result.to_frame(bands))


def _score_share(
    detector: Any,
    files: list[Path],
    reading: "jaxtsad.ReadOptions",
    first_row: int | None,
    outputs: list[Path | None],
    inputs: list[Path],
    bands: bool,
) -> None:
    from jaxtsad.io.shares import own_part

    write_on_every_host()
    out, events, report = parts = [_part_path(path, *own_part()) for path in outputs]
    _check_outputs(out, events, report, inputs)
    data = files if len(files) > 1 else files[0]
    share = jaxtsad.score_share(detector, data, first_row=first_row, options=reading)
    if share.result is not None:
        _write(share.result, out, events, report, _labels_of(share.result), share.to_frame(bands))
        return
    for path in parts:  # An earlier run's part would pass for this one's.
        if path is not None and path.is_file():
            path.unlink()


def _part_path(path: Path | None, host: int, hosts: int) -> Path | None:
    """scores.csv.gz becomes scores-00001-of-00004.csv.gz. Stdout, a pipe and a device stay as they are."""
    if path is None or path == Path("-") or (path.exists() and not path.is_file()):
        return path
    suffix = "".join(path.suffixes[-2 if path.suffix in _PACKED else -1 :])
    return path.with_name(f"{path.name.removesuffix(suffix)}-{host:05}-of-{hosts:05}{suffix}")


def _labels_of(result: "jaxtsad.Result | jaxtsad.EntityResult") -> Any:
    from jaxtsad.io import Entities

    if isinstance(result, jaxtsad.Result):
        return result.series.labels
    series = {name: own.series for name, own in result.items()}
    labelled = all(own.labels is not None for own in series.values())
    return Entities(result.by, series, result.places).labels if labelled else None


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
    frame: Any,
) -> None:
    from jaxtsad.events import worst_events, write_events
    from jaxtsad.io.names import counted
    from jaxtsad.io.writing import write_csv

    if not writes_outputs():
        return
    write_csv(frame, sys.stdout if out in (None, Path("-")) else out)
    sys.stdout.flush()
    flagged = f"{result.flags.sum():,} flagged, and {counted(len(result.events), 'event')}"
    logger.info("scored %s: %s", counted(len(result.flags), "row"), flagged)
    if len(result.events):
        logger.info("%s", worst_events(result.events))
    if events is not None:
        write_events(result.events, events)
    if report is not None:
        result.report(report, labels)
