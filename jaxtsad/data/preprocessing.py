"""Raw cells to the rows that a method sees: the clock, then the sensors, then the scaler.

Training and scoring both run this, in NumPy's float64 on the host or in float32 on a device.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import RowClock, calendar_at
from jaxtsad.data.rates import no_reading, rates, without_stand_ins
from jaxtsad.data.rows import Rows
from jaxtsad.data.scaling import Scaler
from jaxtsad.data.series import Series


def scaled(scaler: Scaler, clip: Any, measured: Rows) -> Rows:
    """Finishes the rows of `Preprocessor.measure`, whose `calendar` holds minutes, and `observed` nothing."""
    return Rows(*scaler.apply(measured.values, clip), calendar_at(measured.calendar), measured.position)


class Preprocessor(NamedTuple):
    """What an `Encoder` learned, as a pytree of arrays. It is also the scorer's first stage.

    Attributes:
        clip: the bound on scaled values.
        stand_ins, totals: as in `Sensors`. Both are None for a model that has neither.
    """

    clock: RowClock
    scaler: Scaler
    clip: Any
    stand_ins: Any = None
    totals: Any = None

    @property
    def wait(self) -> int:
        return 0

    def init(self, first_row: int | None = None) -> dict[str, Any]:
        """The state of a series that starts at `first_row`; by default, right after the training rows."""
        position = self.clock.end if first_row is None else np.int64(first_row).astype(np.int32)
        return {"clock": position} | (
            {} if self.totals is None else {"sensors": no_reading(len(self.totals))}
        )

    def readings(self, raw: Any) -> Any:
        """(rows, channels) cells, with NaN for each stand-in."""
        return raw if self.stand_ins is None else without_stand_ins(raw, self.stand_ins)

    def measure(self, state: dict[str, Any], raw: Any, times: Any, count: Any) -> tuple[dict[str, Any], Rows]:
        """The next state, and rows for `scaled`. The arguments are those of `apply`."""
        following, position, minutes = self.clock.advance(state["clock"], raw, times, count)
        state, values = state | {"clock": following}, self.readings(raw)
        if self.totals is not None:
            state["sensors"], values = rates(values, position, self.totals, state["sensors"], count)
        return state, Rows(values, None, minutes, position)

    def scale(self, rows: Rows) -> Rows:
        return scaled(self.scaler, self.clip, rows)

    def apply(self, state: dict[str, Any], raw: Any, times: Any, count: Any) -> tuple[dict[str, Any], Rows]:
        """The next state, and scaled rows whose missing cells are not filled yet.

        Args:
            raw: (rows, channels) cells. The first `count` rows are real.
            times: from `Clock.read`, or None to count on from the state.
        """
        state, rows = self.measure(state, raw, times, count)
        return state, self.scale(rows)

    def step(self, state: dict[str, Any], chunk: Any) -> tuple[dict[str, Any], Any]:
        """`apply` to a `Chunk` of `(raw, times)`."""
        state, rows = self.apply(state, chunk.rows[0], chunk.rows[1], chunk.count)
        return state, chunk.replace(rows=rows)

    def inputs(self, series: Series) -> tuple[np.ndarray, np.ndarray | None, int]:
        """On the host: `raw`, `times` and `count` of a series that is oldest first."""
        raw = np.asarray(series.values, None if self.totals is None else np.float64)
        return raw, self.clock.on_host().read(series), len(series)
