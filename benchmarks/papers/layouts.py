"""A paper's table from its runs, as rows of text. What has not run is left out."""

from collections.abc import Callable, Iterator

import pandas as pd

from benchmarks.papers.experiments import Experiment, Runs, Table
from jaxtsad import get_config
from jaxtsad.metrics import evaluation

Row = dict[str, str]

TITLES = evaluation.TITLES | {
    "error": "Error",
    "normal_error": "Error of normal rows",
    "anomalous_error": "Error of anomalous rows",
    "error_gap": "Error gap",
}
LOWER_IS_BETTER = ("detection_delay", "error", "normal_error")


def _number(figure: str, value: float | None) -> str:
    return "" if value is None else f"{value:.0f}" if figure == "detection_delay" else f"{value:.3f}"


def _mean(runs: pd.DataFrame, figure: str) -> str:
    """Over the series, and then over the seeds, with their deviation."""
    by_seed = runs[figure].groupby("seed").mean()
    return _number(figure, by_seed.mean()) + f" ± {_number(figure, by_seed.std())}" * (len(by_seed) > 1)


def _data(row: Experiment, own: pd.DataFrame) -> str:
    names = own.index.unique("series")
    if len(row.data.series) == 1:
        return f"`{names[0]}`"
    joined = f", {names[0].count('+') + 1} joined" * (row.data.change == "joined")
    return row.data.dataset.upper() + joined + f", {len(names)} series" * (len(names) > 1)


def _published(table: Table, runs: Runs) -> Iterator[Row]:
    for row, own in runs.finished(table):
        unlabelled = f"{own['vus_pr'].mean():.3f} ({own['vus_pr_random'].mean():.3f})"
        for figure in table.figures:
            first = figure == table.figures[0]
            yield {
                "Data": _data(row, own) * first,
                "Model": row.label * first,
                "Figure": TITLES[figure],
                "Paper": _number(figure, row.published.get(figure)),
                "Ours": _mean(own, figure),
                "Random": _number(figure, own[f"{figure}_random"].mean()),
                "No test labels: VUS-PR (random)": unlabelled * first,
            }


def _changes(table: Table, runs: Runs) -> Iterator[Row]:
    by_label = {row.label: own for row, own in runs.finished(table)}
    for row, own in runs.finished(table):
        cells = {"Model": row.label, "Paper": _number(table.figures[0], row.published.get(table.figures[0]))}
        for figure in (*table.figures, "vus_pr"):
            cells[TITLES[figure]] = _mean(own, figure)
            if row.against in by_label:
                lost = (by_label[row.against][figure] - own[figure]).dropna() * (-1) ** (
                    figure in LOWER_IS_BETTER
                )
                cells[TITLES[figure]] += f" ({(lost > 0).sum()}/{len(lost)})"
        yield cells


def _budget(table: Table, runs: Runs) -> Iterator[Row]:
    for row, own in runs.finished(table):
        whole = get_config(row.method, row.preset).train.steps
        yield {
            "Model": f"`{row.method}`, {row.label}",
            "Steps": f"{own['steps'].mean():,.0f} of {whole:,}",
            "Minutes of one core": f"{own['core_minutes'].mean():.1f}",
            **{TITLES[figure]: _mean(own, figure) for figure in ("vus_pr", *table.figures)},
        }


LAYOUTS: dict[str, Callable[[Table, Runs], Iterator[Row]]] = {
    "published": _published,
    "changes": _changes,
    "budget": _budget,
}
