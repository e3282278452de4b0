"""Generated series with the five anomaly types of Lai et al. (2021)."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxtsad.data.case import Case, Cause, mark
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError, unknown

_PERIODS = (24, 40, 60)
_PATTERN_ROWS = (20, 40)
_FEWEST_ROWS = 50

# Each takes a channel's rows in an event, in standard deviations from its mean, and returns their new values.
Anomaly = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def _global(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A point far outside the usual range."""
    return random.choice([-1, 1]) * random.uniform(4, 6, len(rows))


def _contextual(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A point in the usual range, on the other side of it from its neighbours."""
    return np.where(rows > 0, -1, 1) * random.uniform(1.0, 1.3, len(rows))


def _seasonal(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The same stretch, played several times as fast."""
    there_and_back = np.concatenate([rows, rows[::-1]])
    return there_and_back[np.arange(len(rows)) * random.integers(4, 7) % len(there_and_back)]


def _shapelet(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A square wave in the usual range."""
    return np.where(np.arange(len(rows)) // random.integers(3, 7) % 2, -1.2, 1.2)


def _trend(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A ramp that ends with the event."""
    return rows + random.choice([-1, 1]) * np.linspace(1, random.uniform(3, 5), len(rows))


_POINTS: dict[str, Anomaly] = {"global": _global, "contextual": _contextual}
_ANOMALIES = _POINTS | {"seasonal": _seasonal, "shapelet": _shapelet, "trend": _trend}
KINDS = tuple(_ANOMALIES)


def generate(
    train_rows: int = 4000,
    test_rows: int = 2000,
    channels: int = 5,
    *,
    seed: int = 0,
    kinds: Sequence[str] = KINDS,
    anomaly_share: float = 0.05,
    contamination: float = 0.0,
    drift: float = 0.0,
) -> Case:
    """Related periodic signals, a row a minute, whose test rows follow the training rows.

    The channels are mixtures of three shared waves.

    Args:
        kinds: the anomaly types, which take turns.
        anomaly_share: of the test rows. The last event is cut short to meet it.
        contamination: the share of anomalous training rows.
        drift: how far each channel's level moves over the whole series, in its standard deviations.

    Examples:
        >>> from jaxtsad.data.generator import generate
        >>> generate(channels=5, drift=2.0).test.values.shape
        (2000, 5)
    """
    if min(train_rows, test_rows) < _FEWEST_ROWS or channels < 1:
        raise InputError(f"generate needs a channel, and {_FEWEST_ROWS} rows each for training and testing")
    random, rows = np.random.default_rng(seed), train_rows + test_rows
    signals = _signals(rows, channels, random)
    test, causes = inject(signals[train_rows:], anomaly_share, random, kinds)
    train, train_causes = inject(signals[:train_rows], contamination, random.spawn(1)[0], kinds)
    progress = np.linspace(0, 1, rows)[:, None]
    levels = drift * random.choice([-1, 1], channels) * progress ** random.uniform(1, 2, channels)
    units, offsets = random.uniform(1, 10, channels), random.uniform(20, 100, channels)
    times = pd.Series(pd.date_range("2024-01-01", periods=rows, freq="min"), name="time")
    series = Series(
        values=(np.concatenate([train, test]) + levels) * units + offsets,
        columns=tuple(f"sensor_{number + 1}" for number in range(channels)),
        named=True,
        times=times.to_numpy("datetime64[ns]"),
        time_column=times,
        labels=np.concatenate([_labels(train_causes, train_rows), _labels(causes, test_rows)]),
        source="the generated data",
    )
    return Case("generated", series[:train_rows], series[train_rows:], causes=causes)


def inject(
    values: np.ndarray, share: float, random: np.random.Generator, kinds: Sequence[str] = KINDS
) -> tuple[np.ndarray, tuple[Cause, ...]]:
    """A copy of any (rows, channels) values with anomalies in `share` of the rows, and where they are.

    Events never touch. Each moves up to a third of the channels that vary.

    Examples:
        >>> from jaxtsad.data.generator import inject
        >>> values, causes = inject(train, 0.05, np.random.default_rng(0))
    """
    if not 0 <= share <= 0.4:
        raise InputError(f"the share of anomalous rows must be from 0 to 0.4, not {share}")
    if isinstance(kinds, str) or not len(kinds):
        raise InputError(f"kinds must be a list of one or more of {', '.join(KINDS)}")
    for kind in kinds:
        if kind not in KINDS:
            raise unknown("anomaly type", kind, KINDS)
    values = np.array(values, np.float64)
    mean, deviation = np.nanmean(values, 0), np.nanstd(values, 0)
    varying, causes = np.flatnonzero(deviation > 0), []
    if share and not len(varying):
        raise InputError("anomalies are sized by a channel's deviation, and every channel is constant")
    for kind, start, stop in _place_events(len(values), share, kinds, random):
        count = random.integers(1, max(len(varying) // 3, 1) + 1)
        chosen = np.sort(random.choice(varying, count, replace=False))
        for channel in chosen:
            standard = (values[start:stop, channel] - mean[channel]) / deviation[channel]
            values[start:stop, channel] = mean[channel] + deviation[channel] * _ANOMALIES[kind](
                standard, random
            )
        causes.append(Cause(start, stop, tuple(chosen.tolist())))
    return values, tuple(causes)


def _signals(rows: int, channels: int, random: np.random.Generator) -> np.ndarray:
    """(rows, channels) mixtures of a few shared waves, of unit variance, plus a little noise."""
    angles = 2 * np.pi * np.arange(rows)[:, None] / _PERIODS
    weights = 0.25 * random.normal(size=(2, len(_PERIODS), channels))
    weights[0, np.arange(channels) % len(_PERIODS), np.arange(channels)] += 1
    waves = np.sin(angles) @ weights[0] + np.cos(angles) @ weights[1]
    return waves / waves.std(0) + 0.05 * random.normal(size=(rows, channels))


def _place_events(
    rows: int, share: float, kinds: Sequence[str], random: np.random.Generator
) -> list[tuple[str, int, int]]:
    """(kind, start, stop) of events that cover `share` of the rows, with the normal rows spread between."""
    events: list[tuple[str, int]] = []
    left = round(share * rows)
    while left:
        kind = kinds[len(events) % len(kinds)]
        length = 1 if kind in _POINTS else min(int(random.integers(*_PATTERN_ROWS)), left)
        events.append((kind, length))
        left -= length
    spare, gaps = rows - round(share * rows), len(events) + 1
    least = max(spare // (2 * gaps), 1)
    spacing = least + random.multinomial(spare - least * gaps, random.dirichlet(np.ones(gaps)))
    placed, stop = [], 0
    for (kind, length), gap in zip(events, spacing.tolist(), strict=False):
        placed.append((kind, stop + gap, stop + gap + length))
        stop += gap + length
    return placed


def _labels(causes: Sequence[Cause], rows: int) -> np.ndarray:
    return mark([(cause.start, cause.stop) for cause in causes], rows)
