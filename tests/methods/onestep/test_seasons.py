"""The default's period, its week, and its phase."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtsad import get_config
from jaxtsad.data.clock import calendar_at
from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.methods.onestep.season.fitting import find_season
from jaxtsad.methods.onestep.season.phase import follow_phase, start_phase
from jaxtsad.scoring.chunks import Chunk
from jaxtsad.scoring.stages.readout import shards_of


def as_rows(values, seconds=None):
    position = np.arange(len(values), dtype=np.int32)
    calendar = None if seconds is None else calendar_at(seconds // 60)
    return Rows(values.astype(np.float32), np.ones(values.shape, bool), calendar, position)


def cycle(rows, period, seed, noise=0.15):
    """A wave, and a channel of noise alone."""
    random = np.random.default_rng(seed)
    wave = 1.4 * np.sin(2 * np.pi * np.arange(rows) / period + random.uniform(0, 6))
    return np.column_stack([wave + noise * random.normal(size=rows), random.normal(size=rows)])


@pytest.mark.parametrize(
    ("period", "rows"), [(288, 2016), (287, 2016), (24, 300), (100.37, 2000), (7.3, 500)]
)
def test_the_period_is_exact_and_has_no_week(period, rows):
    for seed in range(6):
        season = find_season(as_rows(cycle(rows, period, seed)))
        assert season.span / season.cycles == pytest.approx(period, rel=5e-4 * (period % 1 > 0), abs=0)
        assert season.days == 1


@pytest.mark.parametrize("interval", [20, 300, 420, 3600])
def test_with_dates_a_day_follows_the_clock(interval):
    seconds = 1_700_001_000 + interval * np.arange(5 * 86_400 // interval)
    season = find_season(rows := as_rows(cycle(len(seconds), 86_400 / interval, 0), seconds))
    assert season.span / season.cycles == pytest.approx(86_400 / interval) and season.minute >= 0
    hour_on = season.expected(rows.position, calendar_at(seconds // 60 + 60))[:, 0]
    wave = cycle(len(seconds) + 200, 86_400 / interval, 0, noise=0)[round(3600 / interval) :, 0]
    assert np.abs(hour_on - wave[: len(seconds)]).mean() < 0.08


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("weekend", [0.8, 0.0])
def test_a_week_is_learned_on_top_of_the_day(dated, weekend):
    hours = np.arange(12 * 168) + 5
    usual = (2 + np.sin(2 * np.pi * hours / 24)) * np.where(hours // 24 % 7 < 5, 1, weekend) - 2
    noise = 0.1 * np.random.default_rng(0).normal(size=len(hours))
    rows = as_rows((usual + noise)[:, None], 3600 * hours if dated else None)
    season = find_season(take_rows(rows, slice(6 * 168)))
    assert (season.span / season.cycles, season.days) == (24, 7)
    assert np.abs(season.expected(rows.position, rows.calendar)[:, 0] - usual).mean() < 0.05


def test_the_profile_does_not_learn_the_noise():
    rows = as_rows(cycle(4032, 288, 0))
    errors = rows.values - find_season(take_rows(rows, slice(2016))).expected(rows.position)
    np.testing.assert_allclose(errors[2016:].std(0), errors[:2016].std(0), rtol=0.04)


def test_the_phase_is_kept_over_hundreds_of_cycles_in_any_chunks():
    rows = as_rows(cycle(40_000, 100.03, 0))
    season = find_season(take_rows(rows, slice(700)))
    calibration, start = start_phase(season, np.float32([0.15, 1]))

    @jax.jit
    def follow(season, calibration, state, rows, count):
        values = jnp.where((jnp.arange(len(rows.values)) < count)[:, None], rows.values, jnp.nan)
        place, shards = season.place(rows.position, rows.calendar), shards_of(Chunk(None, count, False))
        state, place = follow_phase(
            get_config(), season, calibration, state, values, place, (0, count, count), shards
        )
        return state, season.at(place)

    whole = follow(season, calibration, start, rows, len(rows.values))[1]
    assert (rows.values - season.expected(rows.position))[-2000:, 0].std() > 0.5
    assert (rows.values - whole)[-2000:, 0].std() < 0.16
    state, first = start, 0
    for count in np.random.default_rng(0).integers(0, 300, 100):
        state, part = follow(season, calibration, state, take_rows(rows, slice(first, first + 300)), count)
        np.testing.assert_allclose(part[:count], whole[first : first + count], atol=1e-3)
        first += count
