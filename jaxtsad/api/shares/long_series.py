"""Scoring one series of which each host holds a stretch.

A score depends on all earlier rows, so the stretches cannot be scored apart. Each host prepares its own rows
and puts them on its own devices. From there they are dealt to all devices, which score the series in order,
and the scores return to the host that holds their rows.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxtsad.api.batch import model_identity, results_of
from jaxtsad.api.result import Result
from jaxtsad.api.shares.messages import tell_all
from jaxtsad.data.preprocessing import Preprocessor
from jaxtsad.data.series import Series
from jaxtsad.errors import InputError
from jaxtsad.runtime.all_to_all import to_devices, to_hosts
from jaxtsad.runtime.hosts import check_same, exchange
from jaxtsad.scoring.chunks import State
from jaxtsad.scoring.driver import Driver, Feed, join
from jaxtsad.scoring.feeder import Feeder
from jaxtsad.scoring.model import Model
from jaxtsad.scoring.thresholds import on_host

_BLOCK_ROWS = 2**14


class Stretches:
    """Which rows of a series each host holds.

    Attributes:
        counts: each host's number of rows.
        in_time: the hosts, from the one with the oldest rows.
        earlier: those of them that come before this one.
    """

    def __init__(self, own: Series) -> None:
        self.counts, self.host = exchange(len(own)), jax.process_index()
        self.in_time = list(range(len(self.counts)))[:: -1 if own.newest_first else 1]
        self.earlier = self.in_time[: self.in_time.index(self.host)]

    @property
    def older_rows(self) -> int:
        return sum(self.counts[host] for host in self.earlier)


def score_stretch(model: Model, driver: Driver, series: Series, first_row: int | None) -> Result:
    """The result for this host's stretch, whose `first_row` is its place in the input."""
    check_same(lambda: model_identity([model], first_row))
    stretches, preprocessor = Stretches(series), model.encoder.preprocessor()
    if not any(stretches.counts):
        raise InputError(f"{series.source} has no rows to score")
    position = int(preprocessor.init(first_row)["clock"]) + stretches.older_rows
    feeder = Feeder([model], _StretchDriver(driver, stretches), position)  # type: ignore[arg-type]
    if preprocessor.totals is not None:
        feeder.hosts[0]["sensors"] = _earlier_readings(preprocessor, series, position, stretches)
    (result,) = results_of(feeder, [series], position)
    if model.config.threshold.kind == "streaming_spot":
        result = dataclasses.replace(result, thresholds=_thresholds_in_turn(model, result, stretches))
    return dataclasses.replace(result, first_row=sum(stretches.counts[: stretches.host]))


class _StretchDriver:
    """Stands in for a `Driver` behind a `Feeder`: it takes this host's feeds, and gives their rows."""

    def __init__(self, driver: Driver, stretches: Stretches) -> None:
        self._driver, self._stretches = driver, stretches

    def __getattr__(self, name: str) -> Any:
        return getattr(self._driver, name)

    def run(self, state: State, feeds: Iterable[Feed]) -> Iterator[list[Any]]:
        driver, stretches = self._driver, self._stretches
        ends_series = stretches.host == stretches.in_time[-1]
        own = [driver.stack([(rows, last and ends_series)]) for ((rows, last),) in feeds]
        counts = exchange(len(own))
        # In each round, every host deals one feed. One that has run out sends a filler, which is not scored.
        blank = jax.tree.map(np.zeros_like, own[0])
        rounds = [to_devices(driver.mesh, own.pop(0) if own else blank) for _ in range(max(counts))]
        turns = [(number, host) for host in stretches.in_time for number in range(counts[host])]
        scored = driver.run_chunks(state, (rounds[number][host] for number, host in turns))
        for (number, host), chunks in zip(turns, scored, strict=True):
            rounds[number][host] = chunks
        parts = []
        for number, feed in enumerate(rounds):
            filled = [each if number < count else chunks for each, count in zip(feed, counts, strict=True)]
            returned = to_hosts(driver.mesh, filled)
            if number < counts[stretches.host]:
                parts += driver.collect(returned)
        yield [self._own_rows(join(parts))]

    def _own_rows(self, scored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A row's score may wait for later rows, so the last few come out of a later host's feeds."""
        stretches, first = self._stretches, self._stretches.older_rows
        counts = exchange(len(scored["scores"]))
        late = first - sum(counts[host] for host in stretches.earlier)
        heads = tell_all({name: rows[:late] for name, rows in scored.items()})
        later = [heads[host] for host in stretches.in_time[len(stretches.earlier) + 1 :]]
        own = slice(late, late + stretches.counts[stretches.host])
        return {name: rows[own] for name, rows in join([scored, *later]).items()}


def _earlier_readings(
    preprocessor: Preprocessor, series: Series, position: int, stretches: Stretches
) -> State:
    """Each running total's last reading before this stretch, from which its first rate here follows."""
    state, series = preprocessor.init(position), series.oldest_first()
    latest = state["sensors"]
    for first in range(0, len(series), _BLOCK_ROWS):
        state, _ = preprocessor.measure(state, *preprocessor.inputs(series[first : first + _BLOCK_ROWS]))
    ends = tell_all(state["sensors"])
    for host in stretches.earlier:
        was_read = np.isfinite(ends[host]["reading"])
        latest = {name: np.where(was_read, ends[host][name], held) for name, held in latest.items()}
    return latest


def _thresholds_in_turn(model: Model, result: Result, stretches: Stretches) -> np.ndarray:
    """A threshold that the host refits goes on from its state at the end of the stretch before."""
    state, in_time = (
        model.calibration.threshold_state,
        slice(None, None, -1 if result.series.newest_first else 1),
    )
    for host in stretches.in_time:
        if host == stretches.host:
            state, thresholds = on_host(model.config.threshold, state, {"scores": result.scores[in_time]})
        state = tell_all(state)[host]
    return thresholds[in_time]
