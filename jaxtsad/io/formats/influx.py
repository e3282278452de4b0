"""InfluxDB's CSV, with or without its annotations."""

import csv
import re

import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import TextFile
from jaxtsad.io.formats.delimited import read_delimited
from jaxtsad.io.formats.delimiters import is_comment, split_rows
from jaxtsad.io.names import counted, key_hint, tidy
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.table import Table

_HEADER = re.compile(r'(?:^|\r)(?:""|)[,;\t|]? *"?result"? *([,;\t|]) *"?table\b.*\b_time\b', re.MULTILINE)
_BOOKKEEPING = ("", "result", "table", "_start", "_stop")


def is_influx(head: str) -> bool:
    return bool(_HEADER.search(head))


def read_influx(file: TextFile, options: ReadOptions) -> Table:
    """The tables of a reply as one. A channel is named by its field, and by the tags that divide it."""
    headers = {
        line.strip(): match[1] for line in file.lines() if "_time" in line and (match := _HEADER.match(line))
    }
    if len(headers) > 1:
        table = _read_unlike_tables(file, next(iter(headers.values())))
    else:
        table = read_delimited(file, options.decimal)
    named = ",".join([*options.drop, options.by or "", options.tag_column or "", options.time_column or ""])
    spare = set(_BOOKKEEPING) - set(filter(None, named.split(",")))
    table = table.only([at for at, name in enumerate(table.names) if name not in spare])
    if "_value" in table.names and "_field" in table.names:
        tags = [name for name in table.names if name not in ("_time", "_value", "_field", *_BOOKKEEPING)]
        table.tag_columns = (
            "_field",
            *(name for name in tags if key_hint(name) not in ("entity", "quality")),
        )
    table.guesses[:] = [
        "InfluxDB's CSV",
        *(guess for guess in table.guesses if "above the data" not in guess),
    ]
    return table


def _read_unlike_tables(file: TextFile, delimiter: str) -> Table:
    records: list[dict[str, str]] = []
    numbers, names, known, number = [], [], set(), 0
    try:
        for number, cells in split_rows(file.lines(), delimiter):
            if "_time" in cells and "table" in cells:
                names = list(map(tidy, cells))
                known.update(names)
                limits.check_columns(file.source, len(known))
            elif names and any(cells) and not is_comment(cells[0]):
                if len(cells) != len(names):
                    raise InputError(
                        f"{file.source}, line {number}: {counted(len(cells), 'cell')} where the header has "
                        f"{len(names)}: complete or remove the line, and check its quotes"
                    )
                records.append({name: cell for name, cell in zip(names, cells, strict=True) if cell})
                numbers.append(number)
    except csv.Error as error:
        raise InputError(
            f"{file.source}, line {number + 1}: a quote is never closed: correct the line"
        ) from error
    if not records:
        raise InputError(f"{file.source} has a header and no rows")
    frame = pd.DataFrame(records)
    columns = [column for _, column in frame.items()]
    table = Table(file.source, list(frame), columns, True, lambda row: f"line {numbers[row]}", from_text=True)
    table.guesses = file.guesses()
    return table
