"""A saved reply to a Prometheus range query."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.decoding import TextFile
from jaxtsad.io.formats.json_lines import parse_json
from jaxtsad.io.names import quoted, tidy
from jaxtsad.io.table import Table

_REPLY = re.compile(
    r'\s*(?:(?:```|//)[^\n]*+\s*)?\{(\s*"status"\s*:\s*"error"\s*,\s*"errorType"'
    r'|.*?("resultType"\s*:\s*"(matrix|vector|scalar)"|"result"\s*:\s*\[\s*\{\s*"(metric|values)"))',
    re.DOTALL,
)
_NAME = "__name__"


def is_prometheus(head: str) -> bool:
    return bool(_REPLY.match(head[:4096]))


def read_prometheus(file: TextFile) -> Table:
    """A long table, with a column for each label."""
    with file.open() as text:
        labels, samples = _series(file.source, text.read().lstrip("\ufeff"))
    keys = [_NAME, *sorted({key for own in labels for key in own} - {_NAME, "time", "value"})]
    limits.check_columns(file.source, len(keys))
    owners = np.repeat(np.arange(len(samples)), [len(own) for own in samples])
    seconds, values = np.concatenate(samples).T
    columns = [pd.Series(np.rint(seconds * 1000).astype("datetime64[ms]")), pd.Series(values)]
    for key in keys:
        cells = [own.get(key) or ("value" if key == _NAME else None) for own in labels]
        columns.append(pd.Series(pd.Categorical(cells)[owners]))
    table = Table(file.source, ["time", "value", *keys], columns, True, tag_columns=tuple(keys))
    table.locate, table.guesses = lambda row: f"series {owners[row] + 1}", ["a Prometheus reply"]
    return table


def _series(source: str, text: str) -> tuple[list[dict[str, str]], list[np.ndarray]]:
    """The labels and the (samples, 2) times and values of each series that has samples."""
    try:
        reply = parse_json(text)
        if reply.get("status") == "error":
            raise InputError(f"the query failed with {quoted(reply.get('error'))}: run it again")
        data = reply.get("data", reply)
        if data.get("resultType", "matrix") != "matrix":
            raise InputError("the reply of an instant query has one moment: save that of /api/v1/query_range")
        results = [result for result in data["result"] if result["values"]]
        labels = [
            {tidy(key): tidy(cell or "") for key, cell in own.get("metric", {}).items()} for own in results
        ]
        samples = [_samples(own["values"]) for own in results]
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{source} is a Prometheus reply that is damaged or cut short: save it again"
        ) from error
    if not samples:
        raise InputError(f"{source} is a Prometheus reply without series: widen the query")
    return labels, samples


def _samples(pairs: Any) -> np.ndarray:
    samples = np.array([(float(time), float(value)) for time, value in pairs])
    if not (np.abs(samples[:, 0]) < 9e9).all():
        raise ValueError("not seconds since 1970")
    return samples
