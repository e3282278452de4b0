"""What the papers' tables share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.papers.claims import Published
from benchmarks.papers.experiments import Experiment, Table, control
from benchmarks.papers.series import Data

SEEDS = (0, 1, 2)
# On ASD a trained network is far ahead of an untrained one, so a change to it can show. On SMD it is not.
SIX_SERVERS = Data("asd", ("omi-1", "omi-3", "omi-5", "omi-7", "omi-9", "omi-11"))
ONE_SERVER = Data("asd", SIX_SERVERS.series[:1])
FULL = "Full model"

# No paper smooths its scores. A protocol sets its own threshold, so the detector's is the cheapest.
UNSMOOTHED = {"score.smoothing": (), "threshold.kind": "quantile"}
# Nor does any normalise its windows, which would do much of the work that its network is said to do.
PLAIN = UNSMOOTHED | {"model.instance_norm": False}


def with_controls(rows: Iterable[Experiment]) -> list[Experiment]:
    return [each for row in rows for each in (row, control(row, f"{row.label}, untrained"))]


def f1_on_msl(main: Iterable[Experiment]) -> Published:
    """The claim of a main table's first row on MSL, the one set of these papers that we have whole."""
    row = next(row for row in main if row.data.dataset == "msl")
    return Published("Its F1 on MSL shows that it finds anomalies", row, "pa_f1")


def full_model(row: Experiment, figure: str, published: float) -> Experiment:
    """The first row of an ablation."""
    return row.but(FULL, data=SIX_SERVERS, seeds=(0,), published={figure: published})


def without(full: Experiment, changes: Mapping[str, tuple[Mapping[str, Any], float]]) -> list[Experiment]:
    """`full`, then a row for each label, with its settings and the paper's figure."""
    (figure,) = full.published
    return [full] + [
        full.but(label, settings, published={figure: published}, against=full.label)
        for label, (settings, published) in changes.items()
    ]


def ablation(figures: Sequence[str], rows: Sequence[Experiment], caption: str = "Ablation") -> Table:
    """The rows, and the control of the first."""
    return Table("changes", figures, [*rows, control(rows[0])], f"{caption}, on six ASD servers")


def points(full: Experiment, values: Mapping[str | tuple[str, ...], Iterable[Any]]) -> list[Experiment]:
    """A row for each value of each key. The keys of a tuple move together, and `score` keys share a fit."""
    rows = []
    for keys, tried in values.items():
        together = (keys,) if isinstance(keys, str) else keys
        rows += [full.but(FULL, dict.fromkeys(together, at), point=(together[0], at)) for at in tried]
    return rows


def sweep(full: Experiment, rows: Sequence[Experiment], caption: str = "Sensitivity to settings") -> Table:
    """A plot of the rows' points, over the control of `full`."""
    rows = [
        row.but(row.label, data=row.data._replace(series=SIX_SERVERS.series[:2]))
        for row in (*rows, control(full))
    ]
    return Table("plot", tuple(full.published), rows, f"{caption}, on two ASD servers")


def paper_size(settings: Mapping[str, Mapping[str, Any]]) -> Table:
    """Each method's `paper` preset, with its steps cut to a budget, beside its `fast` one."""
    rows = []
    for method, own in settings.items():
        rows.append(Experiment("`paper`", method, ONE_SERVER, own, "paper"))
        rows.append(Experiment("`fast`, unsmoothed", method, ONE_SERVER, UNSMOOTHED))
    return Table("budget", ("auc_pr",), rows)
