"""The progress bar."""

import sys

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from jaxtsad.runtime.hosts import is_lead_host


def progress_bar(wanted: bool) -> Progress:
    """Bars with loss and time left, drawn by one host, and only when stderr is a terminal."""
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[status]}"),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=False,
        disable=not (wanted and is_lead_host() and sys.stderr.isatty()),
    )
