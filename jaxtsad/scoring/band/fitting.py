"""Learning the band from training rows, in NumPy. Each part is fitted to what the earlier ones leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows, join_rows
from jaxtsad.methods.onestep.season.fitting import WEEK, Season, find_season, fit_season
from jaxtsad.scoring.band.arrays import core_spread
from jaxtsad.scoring.band.cycles import refit_profile, spread_by_phase
from jaxtsad.scoring.band.following import BLOCK_ROWS, Following, fit_levels
from jaxtsad.scoring.band.growth import fit_growth
from jaxtsad.scoring.band.jumps import Jumps, fit_jumps
from jaxtsad.scoring.band.modes import fit_modes
from jaxtsad.scoring.band.months import fit_months
from jaxtsad.scoring.band.relations import fit_relations
from jaxtsad.scoring.band.stage import LONGEST_STEP, Band
from jaxtsad.scoring.band.tails import Tails, fit_tails

_DAY = 86_400 * 10**9  # Nanoseconds.
_PATIENCE_ROWS = 256
_MOST_PATIENCE_ROWS = 2048
_LEAST_JUMP = 0.15  # Spreads.
_LEAST_SPREAD = 0.002  # Of a channel's standard deviation; or in its own units, if it never moved.


def _least_spread(values: np.ndarray) -> np.ndarray:
    """For each channel: half the step between its values if they are counts or rounded, and never zero."""
    steps = np.diff(np.sort(values, 0), axis=0)
    step = np.where(steps > 0, steps, np.inf).min(0, initial=np.inf)
    return np.where(np.isfinite(step), np.maximum(step / 2, _LEAST_SPREAD * values.std(0)), _LEAST_SPREAD)


def _doubt(errors: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """How many times larger new errors may be, since slow errors are few and a profile absorbs some."""
    errors = errors.clip(-3, 3)
    slow = ((errors[1:] * errors[:-1]).sum(0) / ((errors**2).sum(0) + 1e-9)).clip(0, 0.99)
    independent = len(errors) * (1 - slow**2) / (1 + slow**2)
    return 1 + 1 / np.sqrt(2 * independent + 1) + np.maximum(slow, 0.25) / cycles


def fit_band(
    pieces: Sequence[Rows], encoder: Encoder, season: Season | None = None
) -> tuple[Band, np.ndarray, np.ndarray]:
    """The band of scaled training rows, and those rows' (rows, channels) departures and jumps.

    Args:
        pieces: unbroken stretches of rows, such as a model's `reference`.
        season: of those rows, if it is already known.
    """
    pieces = sorted((piece._replace(targets=None) for piece in pieces), key=lambda piece: piece.position[0])
    rows, scaler = join_rows(pieces), encoder.scaler
    when, channels = (rows.position, rows.calendar), rows.values.shape[1]
    least = _least_spread(rows.values)
    season, daily = season or find_season(rows), encoder.clock.dated and encoder.clock.interval == _DAY
    if daily:  # The peaks at the ends of months may have passed for a period.
        week = fit_season(rows, WEEK)
        season = (
            season if fit_months(rows, rows.values - week.expected(*when), encoder.clock) is None else week
        )
    if (growth := fit_growth(rows, season, -scaler.offset / scaler.scale)) is not None:
        rows = rows._replace(values=growth.remove(rows.values, rows.position))
        season = find_season(rows) if season.bins == 1 else refit_profile(season, rows)
    if (months := fit_months(rows, rows.values - season.expected(*when), encoder.clock)) is not None:
        rest = rows._replace(values=rows.values - months.at(rows)[0])
        season = fit_season(rest, WEEK) if daily else find_season(rest)
        months = fit_months(rows, rows.values - season.expected(*when), encoder.clock)
    usual, profile = season.expected(*when), season.profile
    modes = None
    if found := fit_modes(rows.values - (0 if months is None else months.at(rows)[0]), usual, least):
        modes, profile = found[0], profile * found[1]

    longest = max(int(np.diff(piece.position).max(initial=1)) for piece in pieces)
    broken = np.diff(rows.position, prepend=-np.inf) > LONGEST_STEP
    band = Band(
        season,
        Tails(None, None),
        Jumps(None, None),
        Following(*[None] * 5),
        np.int32(longest),
        growth,
        months,
        modes,
    )

    def context(spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = season._replace(profile=np.hstack([profile, spreads]).astype(np.float32))
        return band._replace(season=table).context(modes and modes.start(), rows, broken)[1:]

    usual, added = context(0 * profile)
    band = band._replace(
        relations=fit_relations((rows.values - usual)[rows.observed[:, scaler.known].all(1)])
    )
    errors, observed = band.in_columns(rows.values - usual, rows.observed)

    def in_columns(own: np.ndarray, of_relations: float) -> np.ndarray:
        return np.pad(
            own, [(0, 0)] * (own.ndim - 1) + [(0, errors.shape[1] - channels)], constant_values=of_relations
        )

    grows = np.zeros(channels, bool) if growth is None else growth.slope != 0
    gain, reach, levels = fit_levels(errors * observed, in_columns(grows, False))
    plain = observed & in_columns(added == 0, True)
    left = (errors - levels) * plain
    limit = np.quantile(np.abs(left), 0.995, axis=0)
    by_phase = spread_by_phase(season, rows, np.where(plain, left.clip(-limit, limit), np.nan))
    left /= season._replace(profile=by_phase).expected(*when)
    core = core_spread(left) / np.maximum(plain.mean(0), 0.01)
    least = (
        in_columns(least, 0)
        if band.relations is None
        else np.append(least, least @ band.relations.owner + 1e-6)
    )
    spreads = np.maximum(by_phase * core, least)
    size, period = int(season.days * season.bins), float(season.span / season.cycles)
    counted = not encoder.clock.dated or (season.minute < 0 and not (daily and period == WEEK))
    if counted:  # Rows that are not tied to the clock may come a row early or late.
        slopes = (
            np.abs(np.roll(profile[:size], 1, 0) - np.roll(profile[:size], -1, 0)) * season.bins / period / 2
        )
        spreads[:size, :channels] = np.maximum(spreads[:size, :channels], slopes)
    spread = context(spreads)[1]
    standard = (errors - levels) / spread * observed

    least_jump = np.clip(least / spread.mean(0), _LEAST_JUMP, 1)[:channels]
    jumps, jumped = fit_jumps(errors[:, :channels], spread[:, :channels], least_jump)

    swing = in_columns(np.ptp(profile[:size], axis=0), 0) / spread.mean(0)
    weekly = in_columns(np.abs(profile[:size] - np.roll(profile[:size], season.bins, 0)).max(0) > 1e-5, False)
    cycles = np.where(
        swing > 0, np.maximum(len(errors) / period / np.where(weekly, season.days, 1), 2), np.inf
    )
    # A related channel's own band is only a backstop, for faults that move its partners too.
    backstop = 1 if band.relations is None else in_columns(1 + band.relations.owner.sum(1) / 2, 1)
    tails = fit_tails(standard, backstop * _doubt(standard, cycles))
    patience: Any = min(_PATIENCE_ROWS, max(len(errors) / 4, 2 * BLOCK_ROWS))
    # What a channel does at one hour says little of another, so a strong cycle must be seen whole.
    patience = np.where(
        swing > 2 * tails.outer.sum(0), np.clip(period, patience, _MOST_PATIENCE_ROWS), patience
    )
    swing *= counted / tails.outer.min(0)
    fields = gain, reach, levels.std(0), patience / BLOCK_ROWS, swing
    band = band._replace(
        season=season._replace(profile=np.hstack([profile, spreads]).astype(np.float32)),
        tails=tails,
        jumps=jumps,
        following=Following(*(np.asarray(field, np.float32) for field in fields)),
    )
    followed = {"level": levels, "shift": np.float32(0), "width": np.float32(1), "accepted": 0 * levels}
    return band, band.bounds(errors, spread, observed, followed)["departures"], jumped
