"""Series as they were read, through a scorer: the part of the work that the host does better.

The reading stages run here in float64, and `streaming_spot` fits its tail here.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxtsad.data.notes import Notes
from jaxtsad.data.series import Series
from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, State
from jaxtsad.scoring.driver import Driver, Feed
from jaxtsad.scoring.model import Model, reading_stages
from jaxtsad.scoring.thresholds import on_host


class Feeder:
    """Holds the state between pushes of one series, or of one for each of a fleet's members.

    Attributes:
        hosts: each series' state of the reading stages and of `on_host`.
        devices: the state of the driver's stages.
        filled_cells: how many missing cells each series has had.
    """

    def __init__(self, models: Sequence[Model], driver: Driver, first_row: int | None = None) -> None:
        self.models, self.driver = models, driver
        self.readers = [reading_stages(model.encoder, on_host=True) for model in models]
        position = {} if first_row is None else {"clock": np.int64(first_row).astype(np.int32)}
        self.hosts: list[State] = [
            chain.init(reader) | position | {"threshold": model.calibration.threshold_state}
            for reader, model in zip(self.readers, models, strict=True)
        ]
        self.devices: State = dict(driver.start)
        self.filled_cells = [0] * len(models)
        self._notes = [Notes(model.encoder) for model in models]

    def push(self, members: Sequence[Series], last: bool) -> Iterator[list[Any]]:
        """Takes each series' next rows, oldest first, and yields each one's final rows, a part at a time."""
        if "threshold" in self.devices:  # Not on a second pass, for the expected values.
            for notes, series in zip(self._notes, members, strict=True):
                notes.see(series, last)
        for finals in self.driver.run(self.devices, self._feeds(members, last)):
            del finals[len(self.models) :]
            if "threshold" in self.devices:
                for host, model, final in zip(self.hosts, self.models, finals, strict=True):
                    host["threshold"], final["thresholds"] = on_host(
                        model.config.threshold, host["threshold"], final
                    )
                    final["scores"] = final["scores"].astype(np.float64)
            yield finals

    def _feeds(self, members: Sequence[Series], last: bool) -> Iterator[Feed]:
        size = self.driver.rows
        for first in range(0, max(*map(len, members), 1), size):
            yield [
                (self._read(number, series, slice(first, first + size)), last and first + size >= len(series))
                for number, series in enumerate(members)
            ]

    def _read(self, number: int, series: Series, part: slice) -> Any:
        reader, encoder = self.readers[number], self.models[number].encoder
        values, clock = np.asarray(series.values[part], np.float64), None
        if series.times is not None and encoder.clock.dated:
            clock = reader["clock"].read(series[part])
        self.hosts[number], chunk = chain.step(
            reader, self.hosts[number], Chunk((values, clock), len(values), False)
        )
        known_cells, read = len(values) * np.count_nonzero(encoder.scaler.known), chunk.rows.observed
        if "sensors" in reader:  # A total that has no rate yet is not missing.
            read = np.isfinite(reader["sensors"].readings(values)) & encoder.scaler.known
        self.filled_cells[number] += int(known_cells - np.count_nonzero(read))
        return chunk.rows
