"""Events as files, as JSON lines, and as a short table for a terminal."""

import json
import os
import pathlib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io.writing import write_csv
from jaxtsad.storage.atomic import replacing

_SUFFIXES = (".csv", ".csv.gz", ".json", ".jsonl")
_OWN_COLUMNS = {
    *("start", "end", "peak", "start_time", "end_time", "peak_time", "peak_score", "leading_channels"),
    *("severity", "kind", "direction", "value", "expected", "status"),
}
_CELL_LETTERS = 60


def check_events_path(path: str | os.PathLike[str]) -> None:
    """Raises `InputError` unless the name says which format to write."""
    if not pathlib.Path(path).name.lower().endswith(_SUFFIXES):
        raise InputError(f"cannot tell how to write events to {path}: end its name in {', '.join(_SUFFIXES)}")


def write_events(events: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Writes a table of events atomically: as CSV, as a JSON list, or as JSON lines, by the name's end."""
    check_events_path(path)
    name = pathlib.Path(path).name.lower()
    if not name.endswith((".json", ".jsonl")):
        write_csv(events.assign(leading_channels=events["leading_channels"].map("; ".join)), path)
        return
    lines = change_lines(events.to_dict("records"))
    with replacing(path) as partial:
        partial.write_text(lines if name.endswith("l") else "[\n" + ",\n".join(lines.splitlines()) + "\n]\n")


def change_lines(records: Iterable[Mapping[Any, Any]]) -> str:
    """A line of JSON for each record. An empty time is null."""
    return "".join(
        json.dumps(
            {name: None if pd.isna(cell) is True else cell for name, cell in record.items()}, default=str
        )
        + "\n"
        for record in records
    )


def worst_events(events: pd.DataFrame, count: int = 5) -> str:
    """The most severe events as lines of aligned text, under a heading; nothing if there are none."""
    if events.empty:
        return ""
    worst = events.nlargest(count, "severity")
    others = [name for name in worst if name not in _OWN_COLUMNS]
    columns = [
        *([name, *worst[name]] for name in others),
        ["start", *worst["start_time"]] if "start_time" in worst else ["start row", *worst["start"]],
        ["rows", *(f"{rows:,}" for rows in worst["end"] - worst["start"] + 1)],
        ["severity", *(f"{value:,.1f}" if value < 1e6 else f"{value:.1e}" for value in worst["severity"])],
        ["kind", *worst["kind"]],
        ["status", *worst["status"]],
        ["channels", *worst["leading_channels"].map(", ".join)],
    ]
    cells = [[_printable(cell) for cell in column] for column in columns]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]
    return "\n".join(lines + [f"and {len(events) - count:,} milder"] * (len(events) > count))


def _printable(cell: object) -> str:
    """Names come from the input, so they may be long or hold a terminal's control codes."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(cell))
    return text if len(text) <= _CELL_LETTERS else f"{text[: _CELL_LETTERS - 3]}..."
