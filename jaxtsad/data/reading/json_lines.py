"""JSON Lines: an object, a list or a number on each line."""

import json
from typing import Any

import pandas as pd

from jaxtsad.data.reading import limits
from jaxtsad.data.reading.decoding import TextFile
from jaxtsad.data.reading.frames import frame_table
from jaxtsad.data.reading.table import Table
from jaxtsad.errors import InputError


def parse_record(line: str) -> dict[str, Any]:
    """A line's cells by name. Nested objects give names such as "cpu.user", and lists "0", "1", ..."""
    try:
        record = json.loads(line)
        if isinstance(record, list) and any(isinstance(cell, dict | list) for cell in record):
            raise ValueError("a whole table on one line")
        return _flatten(record if isinstance(record, dict | list) else [record], "")
    except (ValueError, RecursionError) as error:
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
