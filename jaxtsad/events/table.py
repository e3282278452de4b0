"""The events of a whole series, as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series
from jaxtsad.events.event import Event
from jaxtsad.events.rules import EventRules
from jaxtsad.events.score_events import LEADING_CHANNELS
from jaxtsad.events.tracker import Tracker


def leading_channels(channel_scores: np.ndarray, columns: Sequence[str]) -> list[list[str]]:
    """For each row of (rows, channels) scores, the names of its highest channels, highest first."""
    order = np.argsort(-channel_scores, axis=1, kind="stable")[:, :LEADING_CHANNELS]
    return np.array(list(columns), object)[order].tolist()


def events_table(
    rules: EventRules,
    series: Series,
    scores: np.ndarray,
    thresholds: np.ndarray,
    channel_scores: np.ndarray,
    first_row: int = 0,
) -> pd.DataFrame:
    """A line for each event, in input order, with rows counted from `first_row`. See `docs/events.md`."""
    in_time = slice(None, None, -1 if series.newest_first else 1)
    changes = Tracker(rules, announce=False).advance(
        series.values[in_time], scores[in_time], thresholds[in_time], channel_scores[in_time], last=True
    )
    found = pd.DataFrame([event for _, state, event in changes if state == "closed"], columns=Event._fields)
    start, end, peak = (found[name].to_numpy(np.int64) for name in ("start", "end", "peak"))
    if series.newest_first:
        start, end, peak = (len(series) - 1 - rows for rows in (end, start, peak))

    def times(**rows: np.ndarray) -> dict[str, object]:
        column = series.time_column
        return {} if column is None else {name: column.array[index] for name, index in rows.items()}

    names = [[series.columns[channel] for channel in channels] for channels in found["channels"]]
    table = {
        "start": first_row + start,
        "end": first_row + end,
        **times(start_time=start, end_time=end),
        "peak_score": found["peak_score"].astype(float),
        "leading_channels": pd.Series(names, dtype=object),
        "peak": first_row + peak,
        **times(peak_time=peak),
        "severity": found["severity"].astype(float),
        "kind": found["kind"].astype(str),
    }
    return pd.DataFrame(table).sort_values(["start", "end", "kind"], ignore_index=True)
