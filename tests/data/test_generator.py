import numpy as np
import pytest

from jaxtsad import InputError
from jaxtsad.data.generator import KINDS, generate, inject


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_labelled_cells_change(kind):
    clean = generate(anomaly_share=0).train.values
    changed, causes = inject(clean, 0.1, np.random.default_rng(0), [kind])
    blamed = np.zeros(clean.shape, bool)
    for start, stop, channels in causes:
        blamed[start:stop, channels] = True
    assert blamed.any(1).sum() == 400
    np.testing.assert_array_equal(changed[~blamed], clean[~blamed])
    assert (np.abs(changed - clean) / clean.std(0))[blamed].mean() > 0.5
    outside = (changed > clean.max(0) + 1e-9) | (changed < clean.min(0) - 1e-9)
    assert outside.any() == (kind in ("global", "trend"))


def test_shares_are_exact_and_events_never_touch():
    case = generate(1000, 500, 3, anomaly_share=0.4, contamination=0.1, kinds=["global"])
    assert (case.train.labels.sum(), case.labels.sum()) == (100, 200)
    assert not (case.labels[1:] & case.labels[:-1]).any()
    assert case.test.times[0] - case.train.times[-1] == np.timedelta64(1, "m")


def test_contamination_leaves_the_test_rows_alone():
    clean, dirty = generate(), generate(contamination=0.1)
    np.testing.assert_array_equal(clean.test.values, dirty.test.values)
    assert not clean.train.labels.any()
    assert not np.array_equal(clean.test.values, generate(seed=1).test.values)


def test_drift_moves_the_level_by_that_many_deviations():
    still, moving = generate(), generate(drift=3)
    moved = np.abs(moving.test.values[-1] - still.test.values[-1]) / still.train.values.std(0)
    np.testing.assert_allclose(moved, 3, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kinds": ["trent"]}, "did you mean 'trend'"),
        ({"kinds": []}, "one or more"),
        ({"contamination": 0.9}, "from 0 to 0.4"),
        ({"test_rows": 3}, "50 rows"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        generate(**options)
