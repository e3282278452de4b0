"""What scoring returns."""

import os
from typing import TYPE_CHECKING, Any

from jaxtsad.events.scored_series import ScoredSeries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ScoredSeries):
    """A scored series that can be drawn. Matplotlib is imported when it first is."""

    def plot(self, labels: Any = None) -> "Figure":
        """A Matplotlib figure of the signals, the score and the channel scores."""
        from jaxtsad.report import plot_result

        return plot_result(self, labels)

    def plot_components(self, channels: Any = None) -> "Figure":
        """A Matplotlib figure of `components`."""
        from jaxtsad.report import plot_components

        return plot_components(self, channels)

    def report(self, path: str | os.PathLike[str], labels: Any = None) -> None:
        """Writes the self-contained HTML report, with metrics if there are labels."""
        from jaxtsad.report import write_report

        write_report(self, path, labels)
