"""Series as they were read, through a scorer: the part of the work that the host does better.

The clock, the sensor step and the centring run here, in float64, and the device scales the rows.
The threshold `streaming_spot` fits its tail here.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxtsad.data.series import Series
from jaxtsad.scoring.chunks import State
from jaxtsad.scoring.driver import Driver, Feed
from jaxtsad.scoring.input_warnings import InputWarnings
from jaxtsad.scoring.model import Model
from jaxtsad.scoring.thresholds import on_host


class Feeder:
    """Holds the state between pushes of one series, or of one for each of a fleet's members.

    Attributes:
        hosts: each series' state of the preprocessor and of `on_host`.
        devices: the state of the driver's stages.
        filled_cells: how many missing cells each series has had.
    """

    def __init__(self, models: Sequence[Model], driver: Driver, first_row: int | None = None) -> None:
        self.models, self.driver = models, driver
        self.preprocessors = [model.encoder.preprocessor() for model in models]
        self.hosts: list[State] = [
            preprocessor.init(first_row) | {"threshold": model.calibration.threshold_state}
            for preprocessor, model in zip(self.preprocessors, models, strict=True)
        ]
        self.devices: State = dict(driver.start)
        self.filled_cells = [0] * len(models)
        self._notes = [InputWarnings(model.encoder) for model in models]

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
        preprocessor = self.preprocessors[number]
        raw, times, count = preprocessor.inputs(series[part])
        self.hosts[number], rows = preprocessor.measure(self.hosts[number], raw, times, count)
        values, known = preprocessor.scaler.centred(rows.values, preprocessor.clip), preprocessor.scaler.known
        # A total that has no rate yet is not missing.
        read = np.isfinite(values if preprocessor.totals is None else preprocessor.readings(raw))
        if not read.all():
            self.filled_cells[number] += int(np.count_nonzero(~read & known))
        return rows._replace(values=values)
