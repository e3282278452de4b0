"""Scored rows with no model behind them."""

import dataclasses

import numpy as np
from ml_collections import ConfigDict

from jaxtsad.config.defaults import base_config
from jaxtsad.data.sensors import fit_sensors
from jaxtsad.data.series import Series
from jaxtsad.events import EventRules
from jaxtsad.events.scored_series import ScoredSeries

COLUMNS = tuple("abcd")


def readings(rows, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, len(COLUMNS)))


def rules_after(train, **settings):
    config = base_config()
    sensors = fit_sensors([Series(train, COLUMNS)], ConfigDict({"stand_ins": True, "totals": True}), {})
    return EventRules(**{**config.events, "margin": 0.5, "stuck": 5.0, **settings}, sensors=sensors)


def findings(channel_scores, values=None, train=None, spread=21, **settings):
    """Scores that spread as smoothing spreads them, against a threshold of 2."""
    weights = np.ones(spread) + 0.001 * np.bartlett(spread)
    scores = np.convolve(channel_scores.mean(1), weights / weights.sum(), "same")
    series = Series(readings(len(scores), 1) if values is None else values, COLUMNS)
    rules = rules_after(readings(500) if train is None else train, **settings)
    return ScoredSeries(scores, channel_scores, np.full(len(scores), 2.0), series, rules=rules)


def with_series(found, **fields):
    return dataclasses.replace(found, series=dataclasses.replace(found.series, **fields))


def summary(found):
    events = found.events
    return list(zip(events.kind, events.start, events.end, events.leading_channels.map("".join), strict=True))
