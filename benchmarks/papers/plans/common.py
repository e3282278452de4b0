"""What the papers' tables share."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from benchmarks.papers.experiments import Experiment, Table
from benchmarks.papers.series import Data

SEEDS = (0, 1, 2)
TWO_MACHINES = Data("smd", ("machine-1-6", "machine-2-1"))
ONE_SERVER = Data("asd", ("omi-1",))
FULL = "Full model"

# No paper smooths its scores. A protocol sets its own threshold, so the detector's is the cheapest.
UNSMOOTHED = {"score.smoothing": (), "threshold.kind": "quantile"}


def full_model(row: Experiment, figure: str, published: float) -> Experiment:
    """The first row of an ablation."""
    return row.but(FULL, data=TWO_MACHINES, seeds=SEEDS, published={figure: published})


def without(full: Experiment, changes: Mapping[str, tuple[Mapping[str, Any], float]]) -> list[Experiment]:
    """`full`, then a row for each label, with its settings and the paper's figure."""
    (figure,) = full.published
    return [full] + [
        full.but(label, settings, published={figure: published}, against=full.label)
        for label, (settings, published) in changes.items()
    ]


def sweep(full: Experiment, values: Mapping[str | tuple[str, ...], Iterable[Any]]) -> list[Experiment]:
    """A row for each value of each key. The keys of a tuple move together."""
    rows, full = [], dataclasses.replace(full, published={})
    for keys, tried in values.items():
        together = (keys,) if isinstance(keys, str) else keys
        rows += [full.but(f"`{together[0]}={value}`", dict.fromkeys(together, value)) for value in tried]
    return rows


def paper_size(settings: Mapping[str, Mapping[str, Any]]) -> Table:
    """Each method's `paper` preset, with its steps cut to a budget, beside its `fast` one."""
    rows = []
    for method, own in settings.items():
        rows.append(Experiment("`paper`", method, ONE_SERVER, own, "paper"))
        rows.append(Experiment("`fast`, unsmoothed", method, ONE_SERVER, UNSMOOTHED))
    return Table("budget", ("auc_pr",), rows)
