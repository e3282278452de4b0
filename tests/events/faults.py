"""Generated plants with one fault each, whose signals, rates, noise and fault sizes follow a seed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

CHANNELS = ["flow", "heat", "pressure", "vibration"]
CYCLIC, STEADY = CHANNELS[:2], CHANNELS[2:]
SHAPES = (
    np.sin,
    lambda angle: np.sin(angle) + 0.4 * np.sin(2 * angle + 1),
    lambda angle: np.tanh(3 * np.sin(angle)),
    lambda angle: np.exp(np.cos(angle)) - 1.3,
)


class Case(NamedTuple):
    """`rows` holds the fault, in `channel`. An event of `kind` must start within `slack` rows of it."""

    frame: pd.DataFrame
    train_rows: int
    rows: range = range(0)
    channel: str = ""
    kind: str = "score"
    slack: int = 5
    longest: float = np.inf
    note: str = ""


class Plant:
    """Two channels follow the day on the local clock, and two are steady. Each has its own units."""

    def __init__(
        self, seed, train_days=None, later_rows=1500, minutes=(5, 10, 15), start="2025-01-06", zone=None
    ):
        self.random = random = np.random.default_rng(seed)
        interval = int(random.choice(minutes))
        self.day = 1440 // interval
        self.train_rows = self.day * (train_days or 2016 // self.day)
        begin = pd.Timestamp(start, tz=zone) + pd.Timedelta(minutes=interval * int(random.integers(self.day)))
        times = pd.date_range(begin, periods=self.train_rows + later_rows, freq=f"{interval}min", name="time")
        angle = 2 * np.pi * np.asarray(times.hour * 60 + times.minute) / 1440
        units = 10 ** random.uniform(-1, 3, len(CHANNELS))
        self.noise = dict(zip(CHANNELS, units * random.uniform(0.05, 0.2, len(CHANNELS)), strict=True))
        self.frame = pd.DataFrame(index=times)
        for name, unit in zip(CHANNELS, units, strict=True):
            shape = SHAPES[random.integers(len(SHAPES))](angle + random.uniform(0, 6)) * (name in CYCLIC)
            noise = self.noise[name] * random.normal(size=len(times))
            self.frame[name] = unit * (random.uniform(3, 6) + shape) + noise

    def place(self, shortest, longest):
        first = len(self.frame) - int(self.random.integers(longest + 100, longest + 700))
        return range(first, first + int(self.random.integers(shortest, longest + 1)))

    def shift(self, rows, channels=CHANNELS, deviations=(7, 20), **fields):
        channel = str(self.random.choice(channels))
        size = self.random.choice([-1, 1]) * self.random.uniform(*deviations) * self.noise[channel]
        self.frame.loc[self.frame.index[rows], channel] += size
        return Case(self.frame, self.train_rows, rows, channel, **fields)

    def overwrite(self, value, kind):
        rows, channel = self.place(60, 300), str(self.random.choice(CHANNELS))
        self.frame.loc[self.frame.index[rows], channel] = value(self.frame[channel].iloc[rows.start])
        return Case(self.frame, self.train_rows, rows, channel, kind)


def spike(seed):
    plant = Plant(seed)
    return plant.shift(plant.place(1, 1), deviations=(12, 1000), longest=10)


def step(seed):
    plant = Plant(seed)
    return plant.shift(plant.place(10, 80))


def step_in_a_lone_channel(seed):
    case = step(seed)
    return case._replace(frame=case.frame[[case.channel]])


def months_later(seed):
    plant = Plant(seed, later_rows=25_000)
    return plant.shift(plant.place(15, 40), CYCLIC)


def months_later_without_dates(seed):
    plant = Plant(seed, later_rows=25_000)
    angle = 2 * np.pi * np.arange(len(plant.frame)) / (plant.day * plant.random.uniform(0.5, 1))
    plant.frame = plant.frame.reset_index(drop=True)
    for name in CYCLIC:
        wave = plant.random.uniform(5, 15) * np.sin(angle + plant.random.uniform(0, 6))
        plant.frame[name] = plant.noise[name] * (wave + plant.random.normal(size=len(angle)))
    return plant.shift(plant.place(15, 40), CYCLIC)


def weekday_like_a_weekend(seed):
    plant = Plant(seed, train_days=56, later_rows=1000, minutes=(30, 60))
    times, drop = plant.frame.index, plant.random.uniform(4, 8) * plant.noise["flow"]
    midnights = np.flatnonzero(
        (times.day_of_week == plant.random.integers(1, 4)) & (times == times.normalize())
    )
    rows = range(midnights[-2], midnights[-2] + plant.day)
    plant.frame["flow"] -= drop * ((times.day_of_week > 4) | np.isin(np.arange(len(times)), rows))
    return Case(plant.frame, plant.train_rows, rows, "flow", slack=plant.day - 1)


def clock_change(seed):
    zone, start = [("Europe/Berlin", "2025-03-23"), ("America/New_York", "2025-10-26")][seed % 2]
    start = pd.Timestamp(start) - pd.Timedelta(days=10)
    plant = Plant(seed, train_days=14, later_rows=4500, minutes=(5, 10), start=start, zone=zone)
    return Case(plant.frame, plant.train_rows, note="follows the local clock")


def stand_ins(seed):
    plant = Plant(seed)
    value = [-9999, 32767, -999.25, 65535, -32768][seed % 5]
    case = plant.shift(plant.place(10, 40), note=f"holds {value}")
    cells = plant.random.choice(plant.train_rows, plant.random.integers(1, 40), replace=False)
    case.frame.loc[case.frame.index[cells], case.channel] = value
    return case


def restarted_total(seed):
    plant = Plant(seed)
    total = str(plant.random.choice(CHANNELS))
    case = plant.shift(plant.place(10, 40), [name for name in CHANNELS if name != total], note="restart")
    values = plant.frame[total].to_numpy().cumsum() + 10 ** plant.random.uniform(0, 9)
    restart = plant.random.integers(500, len(values) - 100)
    values[restart:] -= values[restart - 1]
    case.frame[total] = values
    return case


def stuck(seed):
    return Plant(seed).overwrite(lambda first: first, "stuck")


def missing(seed):
    return Plant(seed).overwrite(lambda first: np.nan, "missing")


def blip(seed):
    """Among busy channels, or with all of them idle."""
    plant = Plant(seed)
    plant.frame[CHANNELS[3 * (seed % 2) :]] = float(plant.random.choice([0, 0, 5]))
    plant.noise["vibration"] = 1
    return plant.shift(plant.place(1, 1), ["vibration"], (1, 10 ** plant.random.uniform(0, 4)), longest=10)


KINDS: list[Callable[[int], Case]] = [
    *(spike, step, months_later, months_later_without_dates, weekday_like_a_weekend, clock_change),
    *(stand_ins, restarted_total, stuck, missing, blip, step_in_a_lone_channel),
]


def shortcomings(case, events):
    """What is wrong with a case's events, in words."""
    rows, wrong = case.rows, []
    touching = events[(events.start < rows.stop) & (events.end >= rows.start)]
    if len(events) - len(touching) > len(case.frame) / 1500:
        wrong.append(f"{len(events) - len(touching)} false events")
    if rows and len(touching) != 1:
        wrong.append(f"{len(touching)} events for the fault")
    elif rows:
        event = touching.iloc[0]
        early, late = rows.start - event.start, rows.stop - 1 - event.end
        if early > 5 or max(-early, late) > case.slack or event.end - event.start >= case.longest:
            wrong.append(f"rows {event.start} to {event.end} for {rows}")
        if (event.kind, event.leading_channels) != (case.kind, [case.channel]):
            wrong.append(f"{event.kind} in {event.leading_channels} for {case.channel}")
    return wrong
