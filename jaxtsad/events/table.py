"""Flagged rows, grouped into events."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtsad.events.runs import find_runs, reduce_runs

LEADING_CHANNELS = 3


def leading_channels(channel_scores: np.ndarray, columns: Sequence[str]) -> list[list[str]]:
    """For each row of (rows, channels) scores, the names of its highest channels, highest first."""
    order = np.argsort(-channel_scores, axis=1, kind="stable")[:, :LEADING_CHANNELS]
    return np.array(list(columns), object)[order].tolist()


def find_events(
    scores: np.ndarray,
    flags: np.ndarray,
    channel_scores: np.ndarray,
    columns: Sequence[str],
    time_column: pd.Series | None = None,
    first_row: int = 0,
) -> pd.DataFrame:
    """One line for each run of flagged rows, in input order.

    Returns:
        `start` and `end`, the first and last row, counted from `first_row`; `start_time` and `end_time` if
        there is a time column; `peak_score`; and `leading_channels`, ranked by their sum over the event.
    """
    starts, stops = find_runs(flags)
    events = {"start": first_row + starts, "end": first_row + stops - 1}
    if time_column is not None:
        events |= {"start_time": time_column.array[starts], "end_time": time_column.array[stops - 1]}
    blame = reduce_runs(np.add, channel_scores, starts, stops)
    return pd.DataFrame(
        {
            **events,
            "peak_score": reduce_runs(np.maximum, scores, starts, stops),
            "leading_channels": pd.Series(leading_channels(blame, columns), dtype=object),
        }
    )
