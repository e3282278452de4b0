"""`jaxtsad stream`."""

import contextlib
import json
import math
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.models import load_detector, with_entities_of
from jaxtsad.cli.paths import check_outputs
from jaxtsad.errors import InputError, logger

if TYPE_CHECKING:
    from jaxtsad.data.series import States

_SECONDS_BETWEEN_SAVES = 10


@options.with_read_options(
    "time_column", "label_column", "columns", "drop", "dayfirst", "decimal", "encoding", "by", "missing"
)
def stream(
    reading: "jaxtsad.ReadOptions",
    model: options.Model,
    state: Annotated[
        Path | None, Option(help="Go on from this file if it exists, and keep it up to date.")
    ] = None,
    flush: Annotated[
        bool, Option("--flush", help="With --state, score the waiting rows when input ends.")
    ] = False,
    events: Annotated[
        bool, Option("--events", help="Also print a line for each event as it opens, and as it closes.")
    ] = False,
    bands: options.Bands = False,
    rules: options.Rules = None,
    settings: options.Settings = None,
    first_row: options.FirstRow = None,
) -> None:
    """Score rows as they arrive: CSV or JSON lines on stdin, JSON lines on stdout.

    CSV may come with or without a header, and a long table is not taken. Each row is printed once its score
    is final, with the keys row, time, score, threshold, flag and leading_channels. The lines of --events have
    the key event. A malformed line is reported on stderr and skipped. A header that lacks one of the model's
    columns, or dates that can be read two ways, end the command with code 2.

    A score may wait for later rows. Without --state, the waiting rows are scored when input ends. With it,
    they are kept in that file, which is written when input ends, on Ctrl-C or SIGTERM, and every ten seconds
    while rows arrive. The next run goes on from it, with the same header if it gets none, and leaves out rows
    that it has had.
    """
    from jaxtsad.io.line_reader import LineReader, arriving_lines

    check_outputs([state], [model, rules])
    detector = load_detector(model, settings, all_cores=False, rules=rules)
    reading = with_entities_of(detector, model, reading)
    earlier = state if state is not None and state.exists() else None
    live = detector.stream(earlier, first_row=first_row, events=events)
    reader = LineReader("stdin", detector.columns, detector.named, reading, _states(detector), live.header)
    read, saved_at = reader.read if reading.by is None else reader.read_entities, time.monotonic()

    def save() -> None:
        if state is not None and (reader.rows or flush):
            live.header = reader.header
            live.save(state)

    with _Input() as source:
        try:
            with contextlib.suppress(_Stopped):
                for lines in arriving_lines(source.read, reading.encoding):
                    if (rows := read(lines)) is not None:
                        _print_rows(live.push(rows), bands)
                    if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                        save()
                        saved_at = time.monotonic()
            if flush or state is None:
                _print_rows(live.flush(), bands)
        except (InputError, BrokenPipeError):
            save()  # Not after another fault: rows that were never printed would count as scored.
            raise
        save()
    if reader.skipped and not reader.rows:
        raise InputError(f"no line of stdin was a row of the model's {len(detector.columns)} channel(s)")
    if reader.skipped:
        logger.warning("skipped %s malformed line(s) in all", f"{reader.skipped:,}")


def _states(detector: Any) -> "States":
    """Every word that a channel held in training, for any entity."""
    from jaxtsad.io.infer.states import number_states

    words: dict[str, list[str]] = {}
    for each in detector.values() if isinstance(detector, jaxtsad.EntityDetector) else [detector]:
        for column, known in each.model.encoder.states.items():
            words.setdefault(column, []).extend(known)
    return {column: number_states(own) for column, own in words.items()}


def _print_rows(result: "jaxtsad.Result | jaxtsad.EntityResult", bands: bool) -> None:
    from jaxtsad.events import change_lines

    if isinstance(result, jaxtsad.EntityResult):
        placed = {
            place: result.named(name, record)
            for name, own in result.items()
            for place, record in zip(result.places[name].tolist(), _records(own, bands), strict=True)
        }
        records = [placed[place] for place in sorted(placed)]
    else:
        records = _records(result, bands)
    lines = "".join(json.dumps(record, default=str) + "\n" for record in records)
    print(lines + change_lines(result.changes), end="", flush=True)


def _records(result: "jaxtsad.Result", bands: bool) -> list[dict[str, Any]]:
    from jaxtsad.events.table import leading_channels

    rows = range(result.first_row, result.first_row + len(result))
    column = result.time_column
    times = (
        [None] * len(rows) if column is None else column.astype(object).where(column.notna(), None).tolist()
    )
    fields: dict[str, Any] = {
        "row": rows,
        "time": times,
        "score": result.scores.tolist(),
        "threshold": result.thresholds.tolist(),
        "flag": result.flags.astype(int).tolist(),
        "leading_channels": leading_channels(result.channel_scores, result.columns),
    }
    for name, cells in result.band_columns().items() if bands else ():
        fields[name] = [cell if math.isfinite(cell) else None for cell in cells.tolist()]
    return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]


class _Stopped(Exception):
    """SIGTERM or Ctrl-C has ended the input."""


class _Input(contextlib.ExitStack):
    """Blocks of stdin. A signal takes effect between blocks, when the stream's state is whole."""

    def __enter__(self) -> "_Input":
        self._stopped = self._waiting = False
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self.callback(signal.signal, number, signal.signal(number, self._stop) or signal.SIG_DFL)
        return self

    def read(self) -> bytes:
        self._waiting = True
        try:
            if self._stopped:
                raise _Stopped
            return sys.stdin.buffer.read1(2**16)  # type: ignore[union-attr]
        finally:
            self._waiting = False

    def _stop(self, *_: Any) -> None:
        self._stopped = True
        if self._waiting:
            raise _Stopped
