"""A service that changes slowly, and a default model that is updated each day."""

import numpy as np
import pandas as pd

import jaxtsad

DAY, FIRST_DAYS = 96, 14
FAULTS = [("load", 100, 8), ("latency", 300, -8), ("memory", 500, 8)]  # In deviations of the noise.


def service(first_day, days, change):
    """Rows of whole days. Levels, swings and the hour of the peak move by one step in `1 / change` days."""
    row = np.arange(first_day * DAY, (first_day + days) * DAY)
    steps, noise = change * row / DAY, np.random.default_rng(first_day).normal(size=(3, len(row)))
    cycle = np.sin(2 * np.pi * row / DAY + steps)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(15 * row, "min"),
            "load": (100 + 20 * cycle) * (1 + steps) + noise[0],
            "latency": 50 - 20 * steps + 5 * cycle + noise[1],
            "memory": 30 + 40 * steps + noise[2],
        }
    )


def faults_found(detector, first_day, change):
    """How many of the faults in the next week have an event, and how many other events there are."""
    rows = service(first_day, 7, change)
    for channel, first, size in FAULTS:
        rows.loc[first : first + 11, channel] += size
    events = detector.score(rows).events
    leading = events["leading_channels"].str[0]
    hits = np.array([(leading == name) & ((events["start"] - first).abs() <= 5) for name, first, _ in FAULTS])
    return hits.any(1).sum(), (~hits.any(0)).sum()


def saved_bytes(detector, folder):
    detector.save(folder)
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def test_a_model_that_is_updated_daily_stays_small_and_as_good_as_a_new_fit(tmp_path):
    days, change = 16, 0.005
    first = detector = jaxtsad.fit(service(0, FIRST_DAYS, change))
    for day in range(FIRST_DAYS, FIRST_DAYS + days):
        detector = detector.update(service(day, 1, change))
    assert saved_bytes(detector, tmp_path / "last") < 1.2 * saved_bytes(first, tmp_path / "first")
    anew = jaxtsad.fit(pd.concat(service(day, 1, change) for day in range(days, FIRST_DAYS + days)))
    (found, others), (found_anew, others_anew) = (
        faults_found(each, FIRST_DAYS + days, change) for each in (detector, anew)
    )
    assert found == found_anew == len(FAULTS) and others <= others_anew
    np.testing.assert_allclose(detector.threshold, anew.threshold, rtol=0.2)
