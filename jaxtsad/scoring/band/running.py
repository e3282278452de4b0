"""Running the band from the host, for a whole series or a stream."""

import operator
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows
from jaxtsad.data.series import Series
from jaxtsad.scoring import chain
from jaxtsad.scoring.band.stage import BandStage
from jaxtsad.scoring.chunks import Chunk, State
from jaxtsad.scoring.driver import join
from jaxtsad.scoring.stages.filling import Filling
from jaxtsad_kernels.target import WIDE_VECTORS

_CHUNK_CELLS, _MOST_ROWS = 2**17, 2**14
_ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}  # The host needs a core for events.
_step = jax.jit(chain.step, compiler_options=WIDE_VECTORS | _ONE_THREAD)


def band_stages(encoder: Encoder, band: BandStage) -> dict[str, Any]:
    """The branch of the scorer that follows the preprocessing."""
    return {"filling": Filling.of(encoder), "band": band}


class BandRunner:
    """Holds the band's state between pushes. It runs on this host's first device, so one host may ask alone.

    Args:
        capacity: the rows in a chunk. By default, as many as suit a long series.
    """

    def __init__(
        self, encoder: Encoder, band: BandStage, first_row: int | None, capacity: int | None = None
    ) -> None:
        self._preprocessor, stages = encoder.preprocessor(), band_stages(encoder, band)
        suited = 2 ** int(np.log2(_CHUNK_CELLS / len(encoder.columns) + 1))
        self._capacity = capacity or min(max(suited, 64), _MOST_ROWS)
        self._host: State = self._preprocessor.init(first_row)
        self._deferred: list[Rows] = []
        self._stages, self._state = jax.device_put((stages, chain.init(stages)), jax.local_devices()[0])

    def push(self, series: Series, last: bool) -> Iterator[dict[str, np.ndarray]]:
        """What `BandStage.step` gives for the next rows, and their `signals`, a part at a time."""
        pending = None
        for first in range(0, max(len(series), 1), self._capacity):
            stop = first + self._capacity
            started = self._start(self._measure(series[first:stop]), last and stop >= len(series))
            if pending is not None:  # The device works on one chunk while the host takes the one before.
                yield _collect(*pending)
            pending = started
        if pending is not None:
            yield _collect(*pending)

    def defer(self, series: Series) -> None:
        """Takes the next rows without running them. Call `catch_up` before a `push` or a `snapshot`."""
        self._deferred.append(jax.tree.map(np.array, self._measure(series)))

    def catch_up(self) -> Iterator[dict[str, np.ndarray]]:
        """What `push` would have given for the deferred rows."""
        if self._deferred:
            rows, self._deferred = join(self._deferred), []
            for first in range(0, len(rows.values), self._capacity):
                chunk = jax.tree.map(operator.itemgetter(slice(first, first + self._capacity)), rows)
                yield _collect(*self._start(chunk, last=False))

    def _measure(self, series: Series) -> Rows:
        self._host, measured = self._preprocessor.measure(self._host, *self._preprocessor.inputs(series))
        return measured

    def _start(self, measured: Rows, last: bool) -> tuple[np.ndarray, Chunk]:
        preprocessor = self._preprocessor
        centred = measured._replace(values=preprocessor.scaler.centred(measured.values, preprocessor.clip))
        chunk = Chunk(jax.tree.map(self._padded, centred), np.int32(len(measured.values)), np.bool_(last))
        self._state, chunk = _step(self._stages, self._state, chunk)
        return measured.values, chunk

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) == self._capacity:
            return rows
        return np.concatenate([rows, np.zeros((self._capacity - len(rows), *rows.shape[1:]), rows.dtype)])

    def snapshot(self) -> list[Any]:
        return [self._host, jax.device_get(self._state)]

    def restore(self, saved: list[Any]) -> None:
        self._deferred = []
        self._host, self._state = saved[0], jax.device_put(saved[1], jax.local_devices()[0])


def _collect(signals: np.ndarray, chunk: Chunk) -> dict[str, np.ndarray]:
    return {"signals": signals} | {
        name: np.asarray(rows)[: len(signals)] for name, rows in chunk.rows.items()
    }
