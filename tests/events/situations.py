"""Situations that operators meet, generated so that a seed varies their signals, units, rates and sizes.

Each function takes a seed, and `faulty=False` for the same rows without their faults.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.events.faults import SHAPES

CHANNELS = 4  # Unrelated ones fill up each situation's own, so that all share their compiled programs.


class Fault(NamedTuple):
    """An event must touch `rows`, start within `slack` of their first, and name `channel` first."""

    rows: range
    channel: str | None
    slack: int = 5
    kind: str = "score"
    status: tuple[str, ...] = ("recovered",)
    longest: float = np.inf


class Situation(NamedTuple):
    frame: pd.DataFrame
    train_rows: int
    faults: list[Fault]


class Maker:
    def __init__(self, seed, faulty, minutes=(5, 10), train_rows=2016, later_rows=3000):
        self.random, self.faulty = np.random.default_rng(seed), faulty
        interval = int(self.random.choice(minutes))
        self.day, self.train_rows, self.rows = 1440 // interval, train_rows, train_rows + later_rows
        start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=int(self.random.integers(300)))
        self.times = pd.date_range(start, periods=self.rows, freq=f"{interval}min", name="time")
        self.faults = []

    def between(self, low, high):
        return self.random.uniform(low, high)

    def noise(self, memory=None):
        """Of deviation 1. `memory` is the share of each value that the next one keeps."""
        memory = self.random.choice([0, 0.3, 0.6]) if memory is None else memory
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], self.random.normal(size=self.rows + 300))[300:]

    def cycle(self):
        """A day's shape, from -1 to 1."""
        angle = 2 * np.pi * np.arange(self.rows) / self.day + self.between(0, 6)
        shape = SHAPES[self.random.integers(len(SHAPES))](angle)
        return 2 * (shape - shape.min()) / np.ptp(shape) - 1

    def service(self):
        """A daily cycle, in deviations of its noise."""
        return self.between(50, 80) + self.between(3, 15) * self.cycle() + self.noise()

    def places(self, count, shortest, longest):
        """Stretches of the later rows, well apart."""
        edges = np.linspace(self.train_rows, self.rows, count + 1).astype(int)
        firsts = self.random.integers(edges[:-1] + 100, edges[1:] - longest - 100)
        return [range(first, first + self.random.integers(shortest, longest + 1)) for first in firsts]

    def spoil(self, values, rows, channel, times=1.0, plus=0.0, **demands):
        if self.faulty:
            values[rows.start : rows.stop] = values[rows.start : rows.stop] * times + plus
            self.faults.append(Fault(rows, channel, **demands))

    def done(self, **channels):
        for number in range(CHANNELS - len(channels)):
            unrelated = [self.service, lambda: 20 + self.noise(), lambda: 20 + self.noise(0.95)]
            channels[f"other_{number}"] = unrelated[self.random.integers(self.day == 1, 3)]()
        names = self.random.permutation(list(channels)).tolist()
        frame = pd.DataFrame({name: channels[name] * 10 ** self.between(-2, 3) for name in names}, self.times)
        return Situation(frame, self.train_rows, self.faults)


def outage(seed, faulty=True):
    make = Maker(seed, faulty)
    requests = make.service()
    make.spoil(requests, *make.places(1, 12, 60), "requests", times=make.between(0, 0.5), slack=0)
    return make.done(requests=requests)


def lasting_fault(seed, faulty=True):
    make = Maker(seed, faulty)
    heat, rows = make.service(), range(make.train_rows + int(make.between(100, 900)), make.rows)
    level = heat.max() + make.between(8, 40) + make.noise()[rows.start :]
    make.spoil(heat, rows, "heat", times=0, plus=level, status=("open", "accepted"))
    return make.done(heat=heat)


def slow_leak(seed, faulty=True):
    make = Maker(seed, faulty, later_rows=4000)
    memory, rows = 100 + make.noise(make.between(0, 0.92)), range(make.train_rows + 500, make.rows)
    leak = np.linspace(0, make.between(12, 40), len(rows))
    make.spoil(memory, rows, "memory", plus=leak, slack=len(rows) // 2, status=("open",))
    return make.done(memory=memory)


def deploy_step(seed, faulty=True):
    make = Maker(seed, faulty, later_rows=4000)
    latency, cpu, (step, *bursts) = make.service(), make.service(), make.places(4, 8, 30)
    make.spoil(
        latency, range(step.start, make.rows), "latency", plus=make.between(8, 30), status=("accepted",)
    )
    for rows in bursts:
        make.spoil(cpu, rows, "cpu", plus=make.between(7, 15))
    return make.done(latency=latency, cpu=cpu)


def steady_growth(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(30, 60), train_rows=1344, later_rows=2700)
    weeks, rate = np.arange(make.rows) / make.day / 7, make.between(0.015, 0.05)
    growth = (1 + rate) ** weeks if make.random.integers(3) else 1 + rate * weeks
    weekend = 1 - make.between(0, 0.3) * (make.times.day_of_week > 4)
    orders = np.array(
        growth * weekend * (1 + 0.4 * make.cycle()) * (1 + make.between(0.015, 0.03) * make.noise(0))
    )
    for rows in make.places(3, 5, 12):
        make.spoil(orders, rows, "orders", times=make.between(0.5, 0.7))
    return make.done(orders=orders)


def small_drop_after_surges(seed, faulty=True):
    make = Maker(seed, faulty)
    sales, (*surges, drop) = make.service(), make.places(4, 12, 20)
    for rows in surges:
        make.spoil(sales, rows, "sales", plus=make.between(20, 60))
    make.spoil(sales, drop, "sales", plus=-make.between(5, 7))
    return make.done(sales=sales)


def _pump(make, running, stopped):
    on, row = np.ones(make.rows), 0
    while row < make.rows:
        row += int(make.between(*running))
        on[row : (row := row + int(make.between(*stopped)))] = 0
    lag = make.between(4, 20)
    warmth = 1 + lfilter([1 / lag], [1, 1 / lag - 1], on - 1)
    steady = np.flatnonzero(np.convolve(on, np.ones(200))[: make.rows] == 200)
    firsts = make.random.choice(steady[(steady > make.train_rows + 200) & (steady < make.rows - 100)]) - 70
    channels = {
        "speed": on * (1 + 0.004 * make.noise(0)),
        "current": on * (1 + make.between(0.01, 0.02) * make.noise(0)),
        "heat": 22 + 45 * warmth + make.between(0.2, 0.5) * make.noise(0),
    }
    return channels, range(firsts, firsts + int(make.between(30, 60)))


def pump_on_and_off(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(1, 2), train_rows=4000)
    channels, rows = _pump(make, (200, 500), (60, 250))
    make.spoil(channels["current"], rows, "current", times=make.between(1.12, 1.3))
    return make.done(**channels)


def pump_that_seldom_stops(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(1, 2), train_rows=4000)
    channels, rows = _pump(make, (1250, 1700), (80, 200))
    make.spoil(channels["heat"], rows, "heat", plus=make.between(5, 12))
    return make.done(**channels)


def broken_relation(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(1, 5), train_rows=3000)
    load = 6 + make.noise(make.between(0.9, 0.99))
    flow, current = (load + make.between(0.03, 0.1) * make.noise(0) for _ in range(2))
    for rows in make.places(2, 100, 200):
        ramp = np.minimum(np.arange(len(rows)), np.arange(len(rows))[::-1]).clip(0, 20) / 20
        make.spoil(
            flow, rows, "flow", plus=make.random.choice([-1, 1]) * make.between(0.8, 1.2) * ramp, slack=20
        )
    return make.done(load=load, flow=flow, current=current)


def night_outage(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(5,))
    share = (make.cycle() + 1) / 2
    rate = make.between(18, 40) + make.between(500, 2000) * share**2
    logins = make.random.poisson(rate * np.exp(0.05 * make.noise())).astype(float)
    for day in make.random.choice(np.arange(8, 16, 2), 2, replace=False):
        first = day * make.day + int(share[: make.day].argmin()) - 6
        make.spoil(logins, range(first, first + 12), "logins", times=0)
    return make.done(logins=logins)


def heavy_tail(seed, faulty=True):
    make = Maker(seed, faulty)
    latency = np.exp(make.between(0.12, 0.2) * make.random.standard_t(make.between(2.5, 5), make.rows))
    for rows in make.places(2, 30, 50):
        make.spoil(latency, rows, "latency", times=make.between(3, 4), slack=10)
    return make.done(latency=latency)


def missed_job(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(10, 15))
    records, length = make.random.integers(2) * (2 + 0.3 * make.noise()), make.random.integers(1, 4)
    days = np.arange(-(-make.rows // make.day))
    starts = days * make.day + make.random.integers(5, 80) + make.random.integers(-2, 3, len(days))
    skipped = [starts[rows.start // make.day + 1] for rows in make.places(2, 1, 1)]
    for start, size in zip(starts, make.random.normal(200, 15, len(starts)), strict=True):
        if make.faulty and start in skipped:
            make.faults.append(Fault(range(start - 18, start + 19), "records", slack=36))
        else:
            records[start : start + length] += size
    return make.done(records=records)


def month_end(seed, faulty=True):
    make = Maker(seed, faulty, minutes=(1440,), train_rows=730, later_rows=400)
    ends, peak = np.array(make.times.is_month_end), make.between(15, 40)
    invoices = np.array(40 - make.between(0, 15) * (make.times.day_of_week > 4) + peak * ends + make.noise(0))
    lacking, *_, other = np.flatnonzero(ends)[25 + make.random.integers(3) : 30 + make.random.integers(5)]
    make.spoil(invoices, range(lacking, lacking + 1), "invoices", plus=-peak, longest=7)
    make.spoil(invoices, range(other + 14, other + 15), "invoices", plus=peak, longest=7)
    return make.done(invoices=invoices)


def absent_rows(seed, faulty=True):
    make = Maker(seed, faulty)
    situation, gaps, absent = make.done(requests=make.service()), make.places(2, 30, 300) * faulty, 0
    for rows in gaps:
        make.faults.append(Fault(range(rows.start - absent - 1, rows.start - absent + 1), None, 0, "missing"))
        absent += len(rows)
    return situation._replace(frame=situation.frame.drop(make.times[[row for rows in gaps for row in rows]]))


SITUATIONS = [
    *(outage, lasting_fault, slow_leak, deploy_step, steady_growth, small_drop_after_surges, pump_on_and_off),
    *(pump_that_seldom_stops, broken_relation, night_outage, heavy_tail, missed_job, month_end, absent_rows),
]


def shortcomings(situation, events):
    """What is wrong with the events of a situation's later rows, in words."""
    events = events.assign(start=events.start + situation.train_rows, end=events.end + situation.train_rows)
    wrong, others = [], events
    for fault in situation.faults:
        own = events[(events.start < fault.rows.stop) & (events.end >= fault.rows.start)]
        own = own[
            own.leading_channels.map(lambda names, fault=fault: fault.channel in (None, names[0])).astype(
                bool
            )
        ]
        right = (abs(own.start - fault.rows.start) <= fault.slack) & (own.end - own.start < fault.longest)
        right &= own.status.isin(fault.status) & (own.kind == fault.kind)
        if not right.any():
            wrong.append(f"{fault} gave {own[['start', 'end', 'kind', 'status']].to_numpy().tolist()}")
        others = others.drop(own.index[right], errors="ignore")
    if len(others) > 2:
        wrong.append(
            f"other events: {others[['start', 'end', 'kind', 'leading_channels']].to_numpy().tolist()}"
        )
    return wrong
