"""The samplers on a Gaussian, whose ideal denoiser is known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad.diffusion.samplers import SAMPLERS, make_chain, sample
from jaxtsad.diffusion.schedules import SCHEDULES, make_schedule

MEAN, DEVIATION, DRAWS = 1.5, 0.7, 20_000
SCHEDULE = make_schedule("linear", 1000)
KEY = jax.random.key(0)


def ideal_clean(x, step):
    signal, noise = SCHEDULE.scales(step)
    return MEAN + signal * DEVIATION**2 * (x - signal * MEAN) / ((signal * DEVIATION) ** 2 + noise**2)


def ideal_noise(x, step):
    signal, noise = SCHEDULE.scales(step)
    return (x - signal * ideal_clean(x, step)) / noise


def run(chain, window, denoise=ideal_noise, **options):
    return jax.jit(lambda window: sample(chain, denoise, window, KEY, **options))(window)


def gaussian_window():
    return np.random.default_rng(0).normal(MEAN, DEVIATION, DRAWS).astype(np.float32)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_pure_noise_becomes_the_gaussian(sampler):
    final = run(make_chain(SCHEDULE, sampler, 1000, 250, from_noise=True), jnp.zeros(DRAWS)).final
    assert np.mean(final) == pytest.approx(MEAN, abs=0.02)
    assert np.std(final) == pytest.approx(DEVIATION, rel=0.03)


def test_ddpm_from_a_noised_window_draws_from_the_posterior():
    window, left = gaussian_window(), SCHEDULE.alpha_bars[200]
    final = run(make_chain(SCHEDULE, "ddpm", 200), window).final
    explained = left * DEVIATION**2 / (left * DEVIATION**2 + 1 - left)
    assert np.corrcoef(window, final)[0, 1] == pytest.approx(explained, abs=0.02)
    assert np.std(final) == pytest.approx(DEVIATION, rel=0.03)


def test_ddim_is_of_first_order_and_dpm_solver_of_second():
    def standardised(x, step):
        left = SCHEDULE.alpha_bars[step]
        return (x - np.sqrt(left) * MEAN) / np.sqrt(left * DEVIATION**2 + 1 - left)

    def error(sampler, passes):
        # The exact flow keeps a draw's standardised value. Compare it at steps 600 and 200.
        keep = (passes // 4 - 1, 3 * passes // 4 - 1)
        early, late = run(make_chain(SCHEDULE, sampler, 800, passes), jnp.zeros(100), keep=keep).samples
        return np.abs(standardised(early, 600) - standardised(late, 200)).mean()

    assert error("ddim", 20) / error("ddim", 40) == pytest.approx(2, abs=0.3)
    assert error("dpm_solver", 20) / error("dpm_solver", 40) == pytest.approx(4, abs=0.8)
    assert error("dpm_solver", 20) < error("ddim", 20) / 3


def test_predicting_the_noise_or_the_clean_window_is_the_same():
    chain, window = make_chain(SCHEDULE, "ddpm", 300, 7), gaussian_window()[:50]
    from_clean = run(chain, window, ideal_clean, predicts="clean").final
    np.testing.assert_allclose(run(chain, window).final, from_clean, atol=1e-5)


def test_inpainting_shows_the_denoiser_the_noised_window():
    window, known = np.full(DRAWS, 5, np.float32), np.arange(DRAWS) % 2 == 0
    chain = make_chain(SCHEDULE, "ddim", 1000, 5, from_noise=True)
    trace = run(chain, window, lambda x, step: x, predicts="clean", known=known, keep=(3,))
    seen, left = np.asarray(trace.estimates[0]), SCHEDULE.alpha_bars[400]
    assert seen[known].mean() == pytest.approx(5 * np.sqrt(left), abs=0.03)
    assert seen[known].std() == pytest.approx(np.sqrt(1 - left), rel=0.03)
    assert seen[~known].mean() == pytest.approx(0, abs=0.1)
    np.testing.assert_array_equal(trace.final[known], 5)


def test_kept_passes_come_in_the_order_asked_with_their_conditions():
    chain = make_chain(SCHEDULE, "ddim", 100, 4)
    conditions = jnp.array([10.0, 20, 30, 40])
    trace = run(
        chain, jnp.zeros(1), lambda x, c: x * 0 + c, predicts="clean", conditions=conditions, keep=(3, 1)
    )
    np.testing.assert_array_equal(trace.estimates[:, 0], [40, 20])
    np.testing.assert_array_equal(trace.samples[0], trace.final)


def test_a_chain_is_one_scan_that_stacks_nothing():
    chain = make_chain(SCHEDULE, "ddpm", 1000)
    jaxpr = jax.make_jaxpr(lambda x: sample(chain, ideal_noise, x, KEY, keep=(5, 999)))(jnp.zeros(7))
    (scan,) = [equation for equation in jaxpr.eqns if equation.primitive.name == "scan"]
    assert max(output.aval.size for output in scan.outvars) == 2 * 7


def test_a_chain_from_noise_runs_under_shard_map():
    mesh, split = jax.sharding.Mesh(jax.devices()[:1], ("batch",)), jax.P("batch")
    chain = make_chain(SCHEDULE, "ddim", 1000, 3, from_noise=True)

    def kept(x):
        return sample(chain, ideal_noise, x, KEY, known=x > 0, keep=(1,)).samples[0]

    sharded = jax.jit(jax.shard_map(kept, mesh=mesh, in_specs=split, out_specs=split))
    np.testing.assert_allclose(sharded(jnp.arange(4.0)), jax.jit(kept)(jnp.arange(4.0)), rtol=1e-5)


@pytest.mark.parametrize(("passes", "steps"), [(0, [4, 3, 2, 1]), (9, [4, 3, 2, 1]), (2, [4, 2]), (1, [4])])
def test_steps_are_evenly_spaced(passes, steps):
    assert make_chain(SCHEDULE, "dpm_solver", 4, passes).steps.tolist() == steps


@pytest.mark.parametrize("kind", SCHEDULES)
def test_schedules_fall_from_one_to_almost_nothing(kind):
    alpha_bars = make_schedule(kind, 1000).alpha_bars
    assert alpha_bars[0] == 1 and alpha_bars[-1] < 1e-3 and (np.diff(alpha_bars) < 0).all()


def test_quadratic_betas_are_linear_in_their_root():
    alpha_bars = make_schedule("quadratic", 3, 0.01, 0.25).alpha_bars
    np.testing.assert_allclose(1 - alpha_bars[1:] / alpha_bars[:-1], [0.01, 0.09, 0.25])
