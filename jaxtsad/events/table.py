"""The events of a whole series, as a table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxtsad.data.series import Series
from jaxtsad.events.band.rows import BandRows
from jaxtsad.events.event import LEADING_CHANNELS, Event
from jaxtsad.events.operator_rules.tracker import RuledTracker, tracker_for
from jaxtsad.events.rules import EventRules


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
    band: Iterable[BandRows] | None = None,
) -> pd.DataFrame:
    """A line for each event, in input order, with rows counted from `first_row`. See `docs/events.md`.

    Args:
        band: the series' band, oldest first, in parts of any length.
    """
    in_time = slice(None, None, -1 if series.newest_first else 1)
    tracker = tracker_for(rules._replace(band=rules.band and band is not None), announce=False)
    changes, first = [], 0
    if isinstance(tracker, RuledTracker):
        tracker.expect(series.oldest_first())
    for part in [None] if band is None else band:
        stop = len(series) if part is None else first + len(part.steps)
        values, *scored = (
            field[in_time][first:stop] for field in (series.values, scores, thresholds, channel_scores)
        )
        changes += tracker.advance(values, scored[0], scored[1], scored[2], stop == len(series), part)
        first = stop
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
        "direction": found["direction"].astype(object),
        "value": found["value"].astype(float),
        "expected": found["expected"].astype(float),
        "status": found["status"].astype(str),
    }
    return pd.DataFrame(table).sort_values(["start", "end", "kind"], ignore_index=True)
