"""A dated, periodic series with gaps, and the ways to score it that must agree."""

import jax
import numpy as np
import pandas as pd

from tests.toy import waves

jitted = jax.jit(lambda scorer, *rows: scorer(*rows))


def dated(values, start="2024-02-27 22:00"):
    frame = pd.DataFrame(values, columns=["a", "b", "c"])
    frame.insert(0, "when", pd.date_range(start, periods=len(values), freq="5min"))
    return frame


def with_gaps(rows, seed=1):
    values = waves(rows, seed=seed, first=7).astype(np.float32)
    values[0, 0], values[40:55, 1], values[rows // 2] = np.nan, np.nan, np.inf
    values[rows - 30 : rows - 26] += 6
    return values


def scanned(scorer, values, clock, rows):
    """The valid entries of `lax.scan` over chunks of so many rows, and of the flush."""
    chunks = jax.tree.map(lambda part: part.reshape(-1, rows, part.shape[-1]), (values, clock))
    state, steps = jax.lax.scan(scorer.step, scorer.init(), chunks if clock is not None else chunks[0])
    return valid_entries([jax.tree.map(np.concatenate, jax.device_get(steps)), scorer.flush(state)[1]])


def valid_entries(outputs):
    joined = jax.tree.map(lambda *parts: np.concatenate(parts), *outputs)
    valid = joined["valid"] if isinstance(joined, dict) else joined.valid
    return jax.tree.map(lambda part: part[valid], joined)


def assert_same_scores(actual, result, tolerance=2e-3):
    actual = actual if isinstance(actual, dict) else actual._asdict()
    for name in ("scores", "thresholds", "channel_scores"):
        expected = getattr(result, name)
        close = {"rtol": tolerance, "atol": tolerance * np.median(expected), "err_msg": name}
        np.testing.assert_allclose(actual[name], expected, **close)
    clear = ~np.isclose(result.scores, result.thresholds, rtol=2 * tolerance)
    np.testing.assert_array_equal(np.asarray(actual["flags"])[clear], result.flags[clear])
    assert np.all(actual["valid"])
