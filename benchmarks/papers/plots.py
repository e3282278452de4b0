"""A sweep's runs as a plot: a column of panels for each setting, and a row for each figure."""

from matplotlib.figure import Figure

from benchmarks.papers.experiments import Runs, Table
from benchmarks.papers.layouts import TITLES


def plot(table: Table, runs: Runs) -> Figure | None:
    """Rows of one label make a line, and one without a point is a dashed level. None if no point has run."""
    finished, figures = runs.finished(table), (*table.figures, "vus_pr")
    lines: dict[str, dict[str, dict[float, dict[str, float]]]] = {}
    for row, own in finished:
        if row.point:
            lines.setdefault(row.point[0], {}).setdefault(row.label, {})[row.point[1]] = dict(own.mean())
    if not lines:
        return None
    drawing = Figure((1.5 + 2.5 * len(lines), 2.3 * len(figures)), layout="constrained")
    grid = drawing.subplots(len(figures), len(lines), sharex="col", sharey="row", squeeze=False)
    for figure, panels in zip(figures, grid, strict=True):
        panels[0].set_ylabel(TITLES[figure])
        for panel, by_label in zip(panels, lines.values(), strict=True):
            for label, points in by_label.items():
                places = sorted(points)
                panel.plot(places, [points[at][figure] for at in places], "o-", label=label.replace("`", ""))
            for row, own in finished:
                if row.point is None:
                    panel.axhline(own[figure].mean(), color="grey", linestyle="--", label=row.label)
    for panel, axis in zip(grid[-1], lines, strict=True):
        panel.set_xlabel(axis)
    grid[0, 0].legend(fontsize="small")
    return drawing
