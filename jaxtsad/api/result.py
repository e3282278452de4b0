"""What scoring returns."""

import os
from typing import TYPE_CHECKING, Any

from jaxtsad.events.scored_series import ScoredSeries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ScoredSeries):
    """Scored rows, in input order, and what was found in them.

    Attributes:
        scores: (rows,) larger is more anomalous.
        thresholds: (rows,) what each score was compared with.
        channel_scores: (rows, channels) which signal is to blame. Their mean, smoothed if the method smooths,
            is the score. The default multiplies that by its memory's factor.
        first_row: how many rows a stream returned before these.
        changes: from `stream(events=True)`, a record of each event that these rows open or close. They span
            pushes and restarts, whereas `events` knows only this result's own rows.

    Examples:
        >>> result.expected.shape
        (1000, 3)
        >>> result.events[["start", "end", "direction", "status"]].values.tolist()
        [[600, 619, 'up', 'recovered']]
    """

    def plot(self, labels: Any = None) -> "Figure":
        """A pyplot figure of the score, the signals and the channel scores, as in the report.

        `pyplot.show()` displays it, and `pyplot.close(figure)` frees it.

        Args:
            labels: (rows,) or a file of them, to draw beside the flags.
        """
        from jaxtsad.report import plot_result

        return plot_result(self, labels)

    def plot_components(self, channels: Any = None) -> "Figure":
        """A pyplot figure of some channels' observed and expected values, above the method's decomposition.

        That is D3R's stable part and trend, or DeAnomaly's trend, seasonal part and remainder.

        Args:
            channels: names or positions. By default, the three that are most to blame.
        """
        from jaxtsad.report import plot_components

        return plot_components(self, channels)

    def report(self, path: str | os.PathLike[str], labels: Any = None) -> None:
        """Writes the HTML report: one file that has no scripts and fetches nothing.

        Where channels are left out, those shown were stuck or missing, or have the highest scores over the
        flagged rows. Rows are evenly spaced, so a gap in time takes no room. A long series is thinned to 900
        buckets, each drawn from its lowest value to its highest, and the heat map keeps the highest score of
        each of 400. So a one-row spike always shows, and the file does not grow with the rows.

        Args:
            path: a local file.
            labels: (rows,) or a file of them. With labels, the report has metrics.
        """
        from jaxtsad.report import write_report

        write_report(self, path, labels)
