import numpy as np

from jaxtsad.api.result import Result
from jaxtsad.data.series import Series


def spiky_result(rows=300, columns=("cpu", "disk"), spikes=(100,), explained=True, **series):
    """A result with no model behind it: the last channel jumps to 50 on the rows `spikes`."""
    values = np.random.default_rng(0).uniform(-1, 1, (rows, len(columns)))
    values[list(spikes), -1] = 50
    channel_scores = values**2
    parts = {"expected": np.zeros_like(values), "trend": np.full_like(values, 7)}
    return Result(
        channel_scores.mean(1),
        channel_scores,
        np.full(rows, 2.0),
        Series(values, tuple(columns), named=True, **series),
        explain=(lambda: parts) if explained else None,
    )
