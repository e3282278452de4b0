import jax
import numpy as np

from jaxtsad.runtime.division import divide, divide_small


def test_division_by_floats_is_exact_over_all_of_int32():
    random = np.random.default_rng(0)
    divisors = np.int32([1, 2, 3, 1440, 146_097, 2**24 + 1, 2**30 - 1, 2**30])[:, None]
    numbers = np.r_[-(2**31), 2**31 - 1, -1, 0, random.integers(-(2**31), 2**31, 5000)]
    near_multiples = (numbers // divisors * divisors + random.integers(-1, 2, len(numbers))).astype(np.int32)
    for some in (np.int32(numbers), near_multiples):
        np.testing.assert_array_equal(jax.jit(divide)(some, divisors), divmod(some, divisors))


def test_and_so_is_the_short_form_for_small_numbers():
    numbers = np.arange(-(10**6), 10**6, dtype=np.float32)
    for divisor in (1, 7, 153, 146_096):
        np.testing.assert_array_equal(jax.jit(divide_small)(numbers, divisor), divmod(numbers, divisor))
