"""Matplotlib figures of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxtsad.errors import InputError, unknown
from jaxtsad.events.scored_series import ScoredSeries
from jaxtsad.io import read_labels
from jaxtsad.report import panels

WIDTH = 12  # Inches.
SIGNALS = 8
HEAT_CHANNELS = 60
DECOMPOSED_CHANNELS = 3


def plot_result(result: ScoredSeries, labels: Any = None) -> Figure:
    """The flags, the score, the signals most to blame in their bands, and channel scores.

    Args:
        labels: one for each row, or a file of them. By default the input's label column, if it had one.
    """
    require_rows(result)
    labels = labels_of(result, labels)
    return draw_overview(_pyplot_figure(), result, labels)


def plot_components(result: ScoredSeries, channels: Sequence[str | int] | str | int | None = None) -> Figure:
    """Observed and expected values, above each part of the method's decomposition.

    Args:
        channels: names or positions, a column of plots each. By default the three most to blame.
    """
    require_rows(result)
    chosen = most_to_blame(result, DECOMPOSED_CHANNELS) if channels is None else _positions(result, channels)
    parts = {"observed": result.signals, "expected": result.components["expected"]} | result.components
    figure = _pyplot_figure()
    _size(figure, 0.6 + 1.4 * len(parts))
    grid = figure.subplots(len(parts), len(chosen), sharex=True, squeeze=False)
    for column, channel in zip(grid.T, chosen, strict=True):
        panels.entitle(column[0], panels.plain(channel_title(result, channel)))
        column[1].sharey(column[0])
        for axes, (name, part) in zip(column, parts.items(), strict=True):
            panels.tidy(axes, name.capitalize() if column[0] is grid[0, 0] else "")
            color = {"observed": panels.SIGNAL, "expected": panels.EXPECTED}.get(name, panels.MUTED)
            panels.draw_line(axes, part[:, channel], result.first_row, color)
            panels.shade(axes, result.in_events, result.first_row)
    panels.mark_rows(grid[0, 0], result, slice(0, len(result)), len(chosen))
    figure.align_ylabels()
    return figure


def draw_overview(figure: Figure, result: ScoredSeries, labels: np.ndarray | None) -> Figure:
    signals, mapped = most_to_blame(result, SIGNALS), most_to_blame(result, HEAT_CHANNELS)
    heights = [0.4 if labels is None else 0.6, 1.7, *[0.55] * len(signals), 0.11 * len(mapped) + 0.5]
    _size(figure, sum(heights) + 1.8 + 0.1 * len(heights))
    marks, score, *lanes, heat = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    for axes in (marks, score, heat):
        panels.tidy(axes)
    panels.entitle(marks, "Score")
    panels.draw_marks(marks, result, labels)
    panels.draw_scores(score, result)
    score.tick_params(labelbottom=True)

    panels.entitle(lanes[0], _part_title("Signals", len(signals), result))
    for axes, channel in zip(lanes, signals, strict=True):
        panels.tidy(axes, channel_title(result, channel))
        panels.draw_line(axes, result.signals[:, channel], result.first_row, panels.SIGNAL)
        panels.draw_band(axes, result, channel)
    for axes in (score, *lanes):
        panels.shade(axes, result.in_events, result.first_row)

    panels.entitle(heat, _part_title("Channel scores", len(mapped), result))
    panels.draw_heat(heat, result, mapped)
    panels.mark_rows(heat, result, slice(0, len(result)))
    unit = "Row" if result.time_column is None else panels.shared_date(result, slice(0, len(result)))[:-1]
    heat.set_xlabel(panels.plain(unit), fontsize=8, color=panels.MUTED)
    figure.align_ylabels(lanes)
    return figure


def draw_event(
    figure: Figure,
    result: ScoredSeries,
    event: range,
    rows: slice,
    channels: Sequence[int],
    expected: np.ndarray | None,
) -> Figure:
    """Observed against (rows, channels) `expected` values over `rows` around `event`, channel by channel."""
    figure.set_size_inches(WIDTH, 2)
    figure.subplots_adjust(left=0.06, right=0.97, bottom=0.14, top=0.87, wspace=0.22)
    first_row = result.first_row + rows.start
    for axes, channel in zip(figure.subplots(1, len(channels), squeeze=False)[0], channels, strict=True):
        panels.tidy(axes)
        axes.set_title(panels.plain(channel_title(result, channel)), loc="left", fontsize=9, color=panels.INK)
        if expected is not None:
            panels.draw_line(axes, expected[rows, channel], first_row, panels.EXPECTED, 1.1)
        panels.draw_line(axes, result.signals[rows, channel], first_row, panels.SIGNAL, 1.1)
        panels.draw_band(axes, result, channel, rows)
        panels.shade(axes, result.flags[rows], first_row, alpha=0.08)
        panels.shade(axes, np.isin(np.arange(rows.start, rows.stop), event), first_row, alpha=0.22)
        panels.mark_rows(axes, result, rows, len(channels))
    return figure


def require_rows(result: ScoredSeries) -> None:
    if not len(result):
        raise InputError("the result has no rows to plot")


def labels_of(result: ScoredSeries, labels: Any) -> np.ndarray | None:
    return result.series.labels if labels is None else read_labels(labels, len(result))


def most_to_blame(result: ScoredSeries, count: int) -> list[int]:
    """The channels that score highest over the flagged rows (or all, without flags), in column order.

    A channel that leads a severe event may score little, and comes before them.
    """
    rows = result.flags[:, None] if result.flags.any() else True
    blame = result.channel_scores.sum(0, np.float64, where=rows)
    failed = result.events.nlargest(count, "severity").leading_channels.str[0].unique()
    blame[[result.columns.index(name) for name in failed[: count // 2]]] = np.inf
    return sorted(np.argsort(-blame, kind="stable")[:count].tolist())


def channel_title(result: ScoredSeries, channel: int) -> str:
    name = result.columns[channel] + " (rate)" * result.is_total(channel)
    return name if result.series.named else f"Channel {name}"


def _positions(result: ScoredSeries, channels: Sequence[str | int] | str | int) -> list[int]:
    positions = []
    for channel in [channels] if isinstance(channels, str | int | np.integer) else channels:
        if isinstance(channel, str) and channel in result.columns:
            positions.append(result.columns.index(channel))
        elif isinstance(channel, int | np.integer) and 0 <= channel < len(result.columns):
            positions.append(int(channel))
        else:
            raise unknown("channel", str(channel), result.columns)
    if not positions:
        raise InputError("name at least one channel to plot")
    return positions


def _part_title(title: str, shown: int, result: ScoredSeries) -> str:
    total = len(result.columns)
    return title if shown == total else f"{title}: the {shown} of {total:,} most to blame"


def _size(figure: Figure, height: float) -> None:
    figure.set_size_inches(WIDTH, height)
    figure.set_layout_engine("constrained")


def _pyplot_figure() -> Figure:
    """A figure that `pyplot.show` and notebooks know of. The report needs none, and so no display."""
    from matplotlib import pyplot

    return pyplot.figure()
