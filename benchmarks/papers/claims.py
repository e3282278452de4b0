"""What a paper claims, and the rules by which the runs decide it. `docs/methods/verdicts.md` states them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.papers.experiments import Experiment, Runs, control
from benchmarks.papers.layouts import LOWER_IS_BETTER

HOLDS, FAILS, UNDECIDED = VERDICTS = ("holds", "does not hold", "cannot be told here")
_NEAR = 0.02  # A figure that is this far below a published one still reaches it.
_NEGLIGIBLE = 0.01  # A gain.
_CONFIDENCE = 0.9


class Finding(NamedTuple):
    """A verdict with its evidence: the means of the model, of its rival and of its control."""

    verdict: str
    ours: float
    rival: float
    untrained: float = np.nan
    paper: float = np.nan
    gain: tuple[float, float] = (np.nan, np.nan)


def _by_series(runs: Runs, rows: Sequence[Experiment], figure: str) -> pd.Series:
    """The mean over the seeds, for each series of each row."""
    return pd.concat([runs.of(row)[figure].groupby("series").mean() for row in rows], ignore_index=True)


def interval(differences: pd.Series) -> tuple[float, float]:
    """Student's confidence interval of the mean. One series gives none."""
    if len(differences) < 2:
        return np.nan, np.nan
    half = stats.t.ppf((1 + _CONFIDENCE) / 2, len(differences) - 1) * differences.sem()
    return differences.mean() - half, differences.mean() + half


@dataclasses.dataclass(frozen=True)
class Published:
    """The claim that a model reaches a published figure. Its rival is random scores.

    Attributes:
        earned: whether the figure is offered as a sign that a trained network finds anomalies.
    """

    text: str
    row: Experiment
    figure: str
    earned: bool = True

    @property
    def rows(self) -> list[Experiment]:
        return [self.row, control(self.row)] if self.earned else [self.row]

    def finding(self, runs: Runs) -> Finding:
        paper, chance = self.row.published[self.figure], runs.of(self.row)[f"{self.figure}_random"].mean()
        ours, *untrained = (runs.of(row)[self.figure].mean() for row in self.rows)
        if self.earned and max(chance, *untrained) >= paper - _NEAR:
            verdict = FAILS
        else:
            verdict = HOLDS if ours >= paper - _NEAR else UNDECIDED
        return Finding(verdict, ours, chance, *untrained, paper=paper)


@dataclasses.dataclass(frozen=True)
class Gain:
    """The claim that the `proposed` rows are ahead of their `rivals`, which have the same series in turn.

    Attributes:
        least: the gain to exceed. It is negative in a claim that little is lost.
    """

    text: str
    proposed: Sequence[Experiment]
    rivals: Sequence[Experiment]
    figure: str = "vus_pr"
    least: float = 0.0

    @property
    def rows(self) -> list[Experiment]:
        return [*self.proposed, *self.rivals, *map(control, self.proposed)]

    def finding(self, runs: Runs) -> Finding:
        groups = self.proposed, self.rivals, [control(row) for row in self.proposed]
        ours, rival, untrained = (_by_series(runs, rows, self.figure) for rows in groups)
        sign = -1 if self.figure in LOWER_IS_BETTER else 1
        low, high = interval(sign * (ours - rival))
        verdict = UNDECIDED
        if interval(sign * (ours - untrained))[0] > 0:  # Otherwise no part of the network can show.
            verdict = HOLDS if low > self.least else FAILS if high < self.least + _NEGLIGIBLE else UNDECIDED
        return Finding(verdict, ours.mean(), rival.mean(), untrained.mean(), gain=(low, high))


Claim = Published | Gain


def gains(rows: Sequence[Experiment], texts: dict[str, str], figure: str = "vus_pr") -> list[Claim]:
    """For each label of an ablation's row, the claim that the row it stands against is ahead of it."""
    by_label = {row.label: row for row in rows}
    return [
        Gain(text, [by_label[by_label[label].against]], [by_label[label]], figure)
        for label, text in texts.items()
    ]
