"""One labelled series, split as its publisher splits it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxtsad.data.series import Series


class Cause(NamedTuple):
    """The channels, counted from 0, behind the anomaly in rows `start` to `stop - 1`."""

    start: int
    stop: int
    channels: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Case:
    """Rows to fit on, and labelled rows to score.

    Attributes:
        name: of the series within its data set.
        validation: labelled rows, where the publisher gives them.
        causes: of the test rows' anomalies, where the publisher gives them.
    """

    name: str
    train: Series
    test: Series
    validation: Series | None = None
    causes: tuple[Cause, ...] = ()

    @property
    def labels(self) -> np.ndarray:
        """(test rows,) whether each is anomalous."""
        assert self.test.labels is not None
        return self.test.labels


def mark(spans: list[tuple[int, int]], rows: int) -> np.ndarray:
    """(rows,) True from each span's start up to, and without, its stop."""
    labels = np.zeros(rows, bool)
    for start, stop in spans:
        labels[start:stop] = True
    return labels
