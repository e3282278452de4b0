"""The clean table that every other spelling must read like."""

import numpy as np
import pandas as pd

ROWS = 24
NAMES = ("flow rate", "température", "load")
VALUES = np.random.default_rng(0).normal(0, [1, 30, 3000], (ROWS, 3)).round(4)
TIMES = pd.date_range("2024-03-30 09:00", periods=ROWS, freq="90min", unit="ns")
LABELS = np.arange(ROWS) % 7 == 5
CHANNELS = pd.DataFrame(VALUES, columns=NAMES)
FRAME = CHANNELS.assign(time=TIMES, label=LABELS.astype(int))[["time", *NAMES, "label"]]
TEXT = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()


def assert_clean(series):
    np.testing.assert_allclose(series.values, VALUES, rtol=1e-14)
    np.testing.assert_array_equal(series.times, TIMES.to_numpy())
    np.testing.assert_array_equal(series.labels, LABELS)
    assert (series.columns, series.named, series.newest_first) == (NAMES, True, False)


def joined(*lines):
    return "\n".join(lines) + "\n"
