"""JSON Lines: an object, a list or a number on each line."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import GARBLED, TextFile
from jaxtsad.io.formats.frames import frame_table
from jaxtsad.io.table import Table

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_ESCAPE = re.compile(r"\\(?:\\|ud[89ab]\w\w\\ud[c-f]\w\w|(?P<half>ud[89a-f]\w\w))", re.IGNORECASE)


def parse_json(text: str) -> Any:
    """Like `json.loads`, but refuses deep nesting before the parser recurses into it."""
    if text.count("[") + text.count("{") > limits.MAX_JSON_DEPTH:
        marks = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8) | 0x20
        steps = np.where(marks[(marks == ord("{")) | (marks == ord("}"))] == ord("{"), 1, -1)  # Brackets too.
        if np.cumsum(steps).max(initial=0) > limits.MAX_JSON_DEPTH:
            raise InputError(f"JSON is nested past the limit of {limits.MAX_JSON_DEPTH} levels: flatten it")
    if "\\ud" in text or "\\uD" in text:  # Half a surrogate pair is valid JSON, but no text.
        text = _ESCAPE.sub(lambda escape: GARBLED if escape["half"] else escape[0], text)
    return json.loads(text)


def parse_record(line: str) -> dict[str, Any]:
    """A line's cells by name. Nested objects give names such as "cpu.user", and lists "0", "1", ..."""
    try:
        record = parse_json(line)
        if isinstance(record, list) and any(isinstance(cell, dict | list) for cell in record):
            raise ValueError("a whole table on one line")
        return _flatten(record if isinstance(record, dict | list) else [record], "")
    except InputError:
        raise
    except ValueError as error:
        raise InputError("not a row of JSON Lines: put one whole JSON object on each line") from error


def _flatten(record: dict[str, Any] | list[Any], prefix: str) -> dict[str, Any]:
    cells = {}
    for key, cell in record.items() if isinstance(record, dict) else enumerate(record):
        cells.update(
            _flatten(cell, f"{prefix}{key}.") if isinstance(cell, dict) else {f"{prefix}{key}": cell}
        )
    return cells


def read_json_lines(file: TextFile) -> Table:
    records: list[dict[str, Any]] = []
    numbers: list[int] = []
    names: set[str] = set()
    for number, line in enumerate(file.lines(), 1):
        if line.strip():
            try:
                record = parse_record(line)
                if records and line.lstrip().startswith("[") and len(record) != len(records[0]):
                    raise InputError(
                        f"{len(record)} cells where other rows have {len(records[0])}: correct the line"
                    )
            except InputError as error:
                raise InputError(f"{file.source}, line {number}: {error}") from None
            records.append(record)
            numbers.append(number)
            names.update(record)
            limits.check_columns(file.source, len(names))
    if not names:
        raise InputError(f"{file.source} is empty")
    table = frame_table(pd.DataFrame(records), file.source)
    table.locate, table.guesses = lambda row: f"line {numbers[row]}", file.guesses()
    return table
