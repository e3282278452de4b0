"""Learning the band from training rows, in NumPy. Each part is fitted to what the earlier ones leave."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import Clock
from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows, join_rows
from jaxtsad.methods.onestep.season.fitting import WEEK, Season, find_season, fit_season
from jaxtsad.scoring.band.model import LONGEST_STEP, Band, Context
from jaxtsad.scoring.band.parts.arrays import core_spread
from jaxtsad.scoring.band.parts.blocks import BLOCK_ROWS
from jaxtsad.scoring.band.parts.cycles import refit_profile, spread_by_phase
from jaxtsad.scoring.band.parts.following import Following, fit_levels
from jaxtsad.scoring.band.parts.growth import Growth, fit_growth
from jaxtsad.scoring.band.parts.jumps import fit_jumps
from jaxtsad.scoring.band.parts.modes import fit_modes
from jaxtsad.scoring.band.parts.months import Months, fit_months
from jaxtsad.scoring.band.parts.relations import fit_relations
from jaxtsad.scoring.band.parts.tails import Tails, fit_tails

_DAY = 86_400 * 10**9  # Nanoseconds.
_PATIENCE_ROWS, _MOST_PATIENCE_ROWS = 256, 2048
_LEAST_JUMP = 0.15  # Spreads.
_LEAST_SPREAD = 0.002  # Of a channel's standard deviation; or in its own units, if it never moved.


class _Cycle(NamedTuple):
    """The period of a season.

    Attributes:
        rows: its length.
        counted: whether its phase is counted in rows, and so may slip. Otherwise it is read off the clock.
        profile: (phases, channels) the usual values.
        weekly: (channels,) whether they differ from one period of the week to the next.
    """

    rows: float
    counted: bool
    profile: np.ndarray
    weekly: np.ndarray

    @classmethod
    def of(cls, season: Season, clock: Clock) -> "_Cycle":
        rows, profile = float(season.span / season.cycles), season.profile[: season.days * season.bins]
        on_the_clock = clock.dated and (season.minute >= 0 or (clock.interval == _DAY and rows == WEEK))
        return cls(
            rows, not on_the_clock, profile, abs(profile - np.roll(profile, season.bins, 0)).max(0) > 1e-5
        )


def fit_band(
    pieces: Sequence[Rows], encoder: Encoder, season: Season | None = None
) -> tuple[Band, np.ndarray, np.ndarray]:
    """The band of scaled training rows, and those rows' (rows, channels) departures and jumps.

    Args:
        pieces: unbroken stretches of rows, such as a model's `reference`.
        season: of those rows, if it is already known.
    """
    pieces = sorted((piece._replace(targets=None) for piece in pieces), key=lambda piece: piece.position[0])
    rows = join_rows(pieces)
    channels, least = rows.values.shape[1], _least_spread(rows.values)

    # The usual values: growth, the season, days of the month, and operating modes.
    rows, growth, season, months = _fit_calendar(rows, encoder, season or find_season(rows))
    context = _with_modes(Context(season, months), rows, least)
    season, cycle = context.season, _Cycle.of(context.season, encoder.clock)
    usual, of_context = _at(_with_spreads(context, 0 * season.profile), rows)

    # The errors, with a further column for each relation, and the levels that follow them.
    errors, observed, backstop = rows.values - usual, rows.observed, np.ones(channels)
    if (relations := fit_relations(errors[observed[:, encoder.scaler.known].all(1)])) is not None:
        errors, observed = relations.beside(errors, observed)
        least = np.append(least, least @ relations.owner + 1e-6)
        backstop += relations.owner.sum(1) / 2  # Its own band is then only for faults that move its partners.

    def in_columns(own: np.ndarray, of_relations: float) -> np.ndarray:
        more = [(0, 0)] * (own.ndim - 1) + [(0, errors.shape[1] - channels)]
        return np.pad(own, more, constant_values=of_relations)

    grows = np.zeros(channels, bool) if growth is None else growth.slope != 0
    gain, reach, levels = fit_levels(errors * observed, in_columns(grows, False))

    # The spread of what is left, in the cells whose day or mode does not set it.
    plain = observed & in_columns(of_context == 0, True)
    context = _with_spreads(
        context, np.maximum(_fit_spreads(season, cycle, rows, errors - levels, plain), least)
    )
    spread = _at(context, rows)[1]
    least_jump = np.clip(least / spread.mean(0), _LEAST_JUMP, 1)[:channels]
    jumps, jumped = fit_jumps(errors[:, :channels], spread[:, :channels], least_jump)

    # The tails. A profile that rests on few cycles fits its own rows better than it will fit new ones.
    swing = in_columns(np.ptp(cycle.profile, axis=0), 0) / spread.mean(0)
    cycles = len(errors) / cycle.rows / np.where(in_columns(cycle.weekly, False), season.days, 1)
    standard, cycles = (errors - levels) / spread * observed, np.where(swing > 0, cycles.clip(2), np.inf)
    tails = fit_tails(standard, in_columns(backstop, 1) * _doubt(standard, cycles))

    patience = _patience(len(errors), cycle, swing, tails)
    fields = gain, reach, levels.std(0), patience, swing * (cycle.counted / tails.outer.min(0))
    following = Following(*(np.asarray(field, np.float32) for field in fields))
    longest_step = np.int32(max(np.diff(piece.position).max(initial=1) for piece in pieces))
    band = Band(context, tails, jumps, following, longest_step, growth, relations)
    followed = {"level": levels, "shift": np.float32(0), "width": np.float32(1), "accepted": 0 * levels}
    return band, band.bounds(errors, spread, observed, followed)["departures"], jumped


def _least_spread(values: np.ndarray) -> np.ndarray:
    """For each channel: half the step between its values if they are counts or rounded, and never zero."""
    steps = np.diff(np.sort(values, 0), axis=0)
    step = np.where(steps > 0, steps, np.inf).min(0, initial=np.inf)
    return np.where(np.isfinite(step), np.maximum(step / 2, _LEAST_SPREAD * values.std(0)), _LEAST_SPREAD)


def _fit_calendar(
    rows: Rows, encoder: Encoder, season: Season
) -> tuple[Rows, Growth | None, Season, Months | None]:
    """The rows without their growth, that growth, their season, and their special days of the month."""
    clock, scaler = encoder.clock, encoder.scaler
    daily = clock.dated and clock.interval == _DAY

    def months_beside(season: Season) -> Months | None:
        return fit_months(rows, rows.values - season.expected(rows.position, rows.calendar), clock)

    if daily and months_beside(week := fit_season(rows, WEEK)) is not None:
        season = week  # The peaks at the ends of months may have passed for a period.
    if (growth := fit_growth(rows, season, -scaler.offset / scaler.scale)) is not None:
        rows = rows._replace(values=growth.remove(rows.values, rows.position))
        season = find_season(rows) if season.bins == 1 else refit_profile(season, rows)
    if (months := months_beside(season)) is not None:
        rest = rows._replace(values=rows.values - months.at(rows)[0])
        season = fit_season(rest, WEEK) if daily else find_season(rest)
        months = months_beside(season)
    return rows, growth, season, months


def _with_modes(context: Context, rows: Rows, least: np.ndarray) -> Context:
    """With the rows' modes, if they have any. A channel loses a cycle that its mode explains better."""
    season, months, _ = context
    values = rows.values if months is None else rows.values - months.at(rows)[0]
    if (found := fit_modes(values, season.expected(rows.position, rows.calendar), least)) is None:
        return context
    modes, keeps_cycle = found
    return Context(season._replace(profile=season.profile * keeps_cycle), months, modes)


def _with_spreads(context: Context, spreads: np.ndarray) -> Context:
    profile = np.hstack([context.season.profile, spreads]).astype(np.float32)
    return context._replace(season=context.season._replace(profile=profile))


def _at(context: Context, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The training rows' usual values and spreads."""
    broken = np.diff(rows.position, prepend=-np.inf) > LONGEST_STEP
    return context.at(context.modes and context.modes.start(), rows, broken)[1:]


def _fit_spreads(
    season: Season, cycle: _Cycle, rows: Rows, errors: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Each column's spread at each phase, from the `used` cells of (rows, columns) errors."""
    errors = errors * used
    limit = np.quantile(np.abs(errors), 0.995, axis=0)
    shares = spread_by_phase(season, rows, np.where(used, errors.clip(-limit, limit), np.nan))
    errors /= season._replace(profile=shares).expected(rows.position, rows.calendar)
    spreads = shares * (core_spread(errors) / np.maximum(used.mean(0), 0.01))
    if cycle.counted:  # Its rows may come a row early or late.
        rises = np.abs(np.roll(cycle.profile, 1, 0) - np.roll(cycle.profile, -1, 0))
        own = spreads[: len(rises), : rises.shape[1]]
        np.maximum(own, rises * season.bins / cycle.rows / 2, out=own)
    return spreads


def _doubt(errors: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """How many times larger new errors may be, since slow errors are few and a profile absorbs some."""
    errors = errors.clip(-3, 3)
    slow = ((errors[1:] * errors[:-1]).sum(0) / ((errors**2).sum(0) + 1e-9)).clip(0, 0.99)
    independent = len(errors) * (1 - slow**2) / (1 + slow**2)
    return 1 + 1 / np.sqrt(2 * independent + 1) + np.maximum(slow, 0.25) / cycles


def _patience(training_rows: int, cycle: _Cycle, swing: np.ndarray, tails: Tails) -> Any:
    """In blocks. What a channel does at one hour says little of another, so a strong cycle is seen whole."""
    rows = min(_PATIENCE_ROWS, max(training_rows / 4, 2 * BLOCK_ROWS))
    strong = swing > 2 * tails.outer.sum(0)
    return np.where(strong, np.clip(cycle.rows, rows, _MOST_PATIENCE_ROWS), rows) / BLOCK_ROWS
