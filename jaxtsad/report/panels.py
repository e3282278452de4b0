"""The parts that figures are made of. The horizontal axis always counts rows."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from jaxtsad.events.runs import find_runs
from jaxtsad.events.scored_series import ScoredSeries
from jaxtsad.report.downsampling import bucket_edges, highest, lowest

INK, SCORE, MUTED, RULE = "#1c2733", "#46566a", "#5d6b7a", "#d9dfe6"
SIGNAL, EXPECTED, FLAGGED, LABELLED = "#2b6cb0", "#d98a1f", "#d6403a", "#1f8a70"
HEAT = colors.LinearSegmentedColormap.from_list("heat", ["#f7f9fb", "#fbe3b0", "#f0954a", FLAGGED, "#4a1030"])

LINE_BUCKETS = 900
HEAT_BUCKETS = 400  # Each stays wider than a pixel, or scaling the image could drop one.
NAME_LENGTH = 28
AXIS_LETTERS = 135  # What fits along a plot of full width.


def number(value: float, _position: float = 0) -> str:
    """A short number for people to read."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"


def plain(text: object) -> str:
    """`text` on one short line, which Matplotlib will not read as a formula."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > NAME_LENGTH:
        line = f"{line[: NAME_LENGTH // 2]}…{line[1 - NAME_LENGTH // 2 :]}"
    return line.replace("$", r"\$")


def tidy(axes: Axes, name: str = "") -> None:
    """Quiet rules and ticks, and `name` on the left."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(RULE)
    axes.tick_params(which="both", color=RULE, labelcolor=MUTED, labelsize=8, length=3)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5, 10], min_n_ticks=2))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.7g}")
    axes.set_ylabel(plain(name), rotation=0, ha="right", va="center", fontsize=9, color=INK, labelpad=8)


def entitle(axes: Axes, title: str) -> None:
    text = axes.set_title(title, loc="left", fontsize=10, fontweight="bold", color=INK, pad=8)
    axes.annotate(" ", (0, 1), xycoords=text, fontsize=12, va="bottom")  # Room above the title.


def shared_date(result: ScoredSeries, rows: slice) -> str:
    """What the first and last of `rows` write before their time of day, if that is the same."""
    if result.time_column is None:
        return ""
    first, last = (str(result.time_column.iloc[row]) for row in (rows.start, rows.stop - 1))
    date = re.match(r".+?[ T](?=\d\d?:\d\d)", first)
    return date[0] if date and last.startswith(date[0]) else ""


def mark_rows(axes: Axes, result: ScoredSeries, rows: slice, abreast: int = 1) -> None:
    """Shows `rows` with time running to the right, marked as the input's time column has them.

    Args:
        abreast: how many plots share the figure's width.
    """
    date = shared_date(result, rows)

    def mark(row: float, _position: float) -> str:
        index = round(row) - result.first_row
        if result.time_column is None:
            return f"{row:,.0f}"
        if not 0 <= index < len(result):
            return ""
        return plain(str(result.time_column.iloc[index]).removeprefix(date))

    letters = max(len(mark(result.first_row + rows.stop - 1, 0)), 8)
    ticks = max(2, AXIS_LETTERS // (letters + 3) // abreast)
    left, right = result.first_row + rows.start - 0.5, result.first_row + rows.stop - 0.5
    axes.set_xlim((right, left) if result.series.newest_first else (left, right))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(mark)


def draw_line(axes: Axes, values: np.ndarray, first_row: int, color: str, width: float = 0.8) -> None:
    """A line with gaps at missing values; for many rows, a band between each bucket's extremes."""
    values = np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    if len(values) <= 2 * LINE_BUCKETS:
        alone = np.convolve(np.isfinite(values), [1, 1, 1])[1:-1] == 1
        rows = first_row + np.arange(len(values))
        axes.plot(rows, values, color=color, linewidth=width, marker=".", markersize=3, markevery=alone)
        return
    edges = bucket_edges(len(values), LINE_BUCKETS)
    centres = first_row + (edges[:-1] + edges[1:] - 1) / 2
    axes.fill_between(centres, lowest(values, edges), highest(values, edges), color=color, linewidth=0.6)


def draw_band(axes: Axes, result: ScoredSeries, channel: int, rows: slice = slice(0, None)) -> None:
    """The band behind a signal that is already drawn. A very wide one is cut off, for legibility."""
    if not result.has_band:
        return
    lower, upper = result.lower[rows, channel], result.upper[rows, channel]
    edges = bucket_edges(len(lower), 2 * LINE_BUCKETS)
    centres = result.first_row + rows.start + (edges[:-1] + edges[1:] - 1) / 2
    bottom, top = axes.get_ylim()
    bounds = lowest(lower, edges), highest(upper, edges)
    axes.fill_between(centres, *bounds, step="mid", color=EXPECTED, alpha=0.25, linewidth=0, zorder=0.5)
    wanted = axes.get_ylim()
    axes.set_ylim(max(wanted[0], 2 * bottom - top), min(wanted[1], 2 * top - bottom))


def shade(
    axes: Axes,
    marks: np.ndarray,
    first_row: int,
    color: str = FLAGGED,
    alpha: float = 0.14,
    band: tuple[float, float] = (0, 1),
) -> None:
    """Colours the marked rows over `band`, a bottom and a height as shares of the axes."""
    edges = bucket_edges(len(marks), LINE_BUCKETS)
    starts, stops = (edges[runs] for runs in find_runs(highest(marks, edges)))
    spans = list(zip(first_row + starts - 0.5, stops - starts, strict=True))
    axes.broken_barh(
        spans, band, transform=axes.get_xaxis_transform(), color=color, alpha=alpha, linewidth=0.4, zorder=0
    )


def draw_marks(axes: Axes, result: ScoredSeries, labels: np.ndarray | None) -> None:
    """Lanes of the events, the flagged rows and the labelled rows."""
    lanes = {"Flagged": (result.flags, MUTED), "Events": (result.in_events, FLAGGED)}
    if labels is not None:
        lanes = {"Labelled": (labels, LABELLED), **lanes}
    for lane, (marks, color) in enumerate(lanes.values()):
        band = ((lane + 0.12) / len(lanes), 0.76 / len(lanes))
        axes.axhspan(band[0], sum(band), color=HEAT(0), linewidth=0, zorder=-1)
        shade(axes, marks, result.first_row, color, 1, band)
    axes.set_ylim(0, 1)
    axes.set_yticks((np.arange(len(lanes)) + 0.5) / len(lanes), list(lanes))
    axes.tick_params(length=0, labelsize=9, labelcolor=INK)
    axes.spines[:].set_visible(False)


def draw_scores(axes: Axes, result: ScoredSeries) -> None:
    """Score and threshold, on a logarithmic axis when the highest scores would flatten the rest."""
    usual, top = np.median(result.scores), max(result.scores.max(), result.thresholds.max())
    draw_line(axes, result.scores, result.first_row, SCORE)
    draw_line(axes, result.thresholds, result.first_row, FLAGGED, 1.1)
    if usual > 0 and top > 30 * usual and result.thresholds.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(number)
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.annotate(
        "threshold",
        (1, result.thresholds[0 if result.series.newest_first else -1]),
        xycoords=axes.get_yaxis_transform(),
        xytext=(5, 0),
        textcoords="offset points",
        va="center",
        fontsize=8,
        color=FLAGGED,
    )


def draw_heat(axes: Axes, result: ScoredSeries, channels: Sequence[int]) -> None:
    """Each channel's highest score over time, with a colour bar."""
    cells = highest(result.channel_scores, bucket_edges(len(result), HEAT_BUCKETS))[:, channels].T
    low, high = (float(level) for level in np.quantile(cells, [0.5, 0.999]))
    scale = colors.LogNorm if low > 0 and high > 10 * low else colors.Normalize
    high = high if high > low else max(float(cells.max()), low + (abs(low) or 1))
    norm = scale(low, high)
    image = axes.imshow(
        np.maximum(cells, low),
        cmap=HEAT,
        norm=norm,
        aspect="auto",
        interpolation="none",
        extent=(result.first_row - 0.5, result.first_row + len(result) - 0.5, len(channels) - 0.5, -0.5),
    )
    axes.set_yticks(range(len(channels)), [plain(result.columns[channel]) for channel in channels])
    axes.tick_params(axis="y", length=0, labelsize=7 if len(channels) > 16 else 8)

    key = axes.inset_axes((1.01, 0, 0.01, 1))
    levels = [float(f"{level:.2g}") for level in norm.inverse(np.array([0.1, 0.5, 0.9]))]
    axes.figure.colorbar(image, key, ticks=levels, format=ticker.FuncFormatter(number))
    key.yaxis.set_minor_locator(ticker.NullLocator())
    key.tick_params(length=0, labelsize=8, labelcolor=MUTED)
    key.spines[:].set_visible(False)
