"""`jaxtsad evaluate`."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.errors import InputError


@options.with_read_options("label_column", "encoding", "sheet")
def evaluate(
    reading: "jaxtsad.ReadOptions",
    scores: Annotated[Path, Argument(metavar="SCORES", help="The CSV that `score` or `detect` wrote.")],
    labels: Annotated[Path, Option(help="A file of labels, or the scored file if it has a label column.")],
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    window: Annotated[int, Option(help="The widest tolerance of the range metrics, in rows.")] = 100,
    skip_rows: Annotated[
        int, Option(help="Leave out this many of the oldest rows, as `detect` trained on.")
    ] = 0,
) -> None:
    """Compare scores and flags with labels."""
    import numpy as np

    from jaxtsad.io import ReadOptions, read_labels, read_series
    from jaxtsad.io.options import AmbiguityError

    # Only the direction of time matters here, so dates that can be read two ways are no obstacle.
    try:
        series = read_series(scores, ReadOptions(columns=("score", "flag")))
    except AmbiguityError:
        series = read_series(scores, ReadOptions(columns=("score", "flag"), time_column="none"))
    if not 0 <= skip_rows < len(series):
        raise InputError(f"--skip-rows must be from 0 to {len(series) - 1:,} for {scores}, not {skip_rows:,}")
    if not (usable := np.isfinite(series.values[:, 0]) & np.isin(series.values[:, 1], (0, 1))).all():
        raise InputError(f"{scores}, row {np.argmin(usable) + 1}: needs a finite score, and a flag of 0 or 1")
    order = slice(None, None, -1 if series.newest_first else 1)
    truth = read_labels(labels, len(series), reading)[order][skip_rows:]
    values = series.values[order][skip_rows:]
    metrics = jaxtsad.metrics.evaluate(truth, values[:, 0], values[:, 1] == 1, window=window)
    if as_json:
        print(json.dumps({key: value if math.isfinite(value) else None for key, value in metrics.items()}))
    else:
        print_metrics(metrics)


def print_metrics(metrics: Mapping[str, float]) -> None:
    from jaxtsad.metrics.alarms import EVENT_TITLES
    from jaxtsad.metrics.evaluation import TITLES

    titles = TITLES | EVENT_TITLES
    width = max(len(titles[key]) for key in metrics)
    for key, value in metrics.items():
        print(f"{titles[key]:<{width}}  {value:8.3f}")
