import jax
import numpy as np
import pytest
from scipy import stats

from jaxtsad.layers.hashing import integers, normal, uniform

DRAWS = 100_000
KEY = jax.random.key(0)
draw_normal = jax.jit(lambda key, salt: normal(key, (DRAWS,), salt))


def test_draws_follow_their_distributions():
    flat, counts = jax.jit(lambda key: (uniform(key, (DRAWS,)), integers(key, (DRAWS,), 7)))(KEY)
    assert 0 < flat.min() < flat.max() < 1
    assert stats.kstest(np.asarray(flat), "uniform").pvalue > 0.001
    assert stats.kstest(np.asarray(draw_normal(KEY, 0)), "norm").pvalue > 0.001
    assert len(np.bincount(counts)) == 7 and stats.chisquare(np.bincount(counts)).pvalue > 0.001


@pytest.mark.parametrize(
    ("seed", "salt", "lag"), [(0, 0, 1), (0, 0, 64), (0, 1, 0), (0, 1, 1), (1, 0, 0), (1, 0, 1)]
)
def test_neighbouring_cells_salts_and_seeds_are_uncorrelated(seed, salt, lag):
    other = np.roll(draw_normal(jax.random.key(seed), salt), lag)
    assert abs(np.corrcoef(draw_normal(KEY, 0), other)[0, 1]) < 4 / DRAWS**0.5


def test_a_batch_of_keys_draws_what_each_key_draws_alone():
    keys = jax.random.split(KEY, 2)
    np.testing.assert_array_equal(jax.vmap(draw_normal, (0, None))(keys, 3)[1], draw_normal(keys[1], 3))
