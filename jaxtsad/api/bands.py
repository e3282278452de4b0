"""Fitting a model's band, and getting it for scored rows."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxtsad.data.encoding import Encoder
from jaxtsad.data.series import Series
from jaxtsad.data.splitting import Split
from jaxtsad.events.band.bars import fit_bars
from jaxtsad.events.band.rows import BandRows, join_bands
from jaxtsad.methods.onestep.season.fitting import Season
from jaxtsad.methods.record import optional_kernels
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.scoring.band.fitting import fit_band
from jaxtsad.scoring.band.model import Band
from jaxtsad.scoring.band.running import BandRunner
from jaxtsad.scoring.band.stage import BandStage
from jaxtsad.scoring.calibration import Calibration
from jaxtsad.scoring.model import Model

_LIVE_ROWS = 32


def with_band(calibration: Calibration, encoder: Encoder, reference: Split) -> Calibration:
    """The calibration with a band, and the bars for its events, from the kept training rows."""
    found = calibration.readout.get("season") if isinstance(calibration.readout, dict) else None
    season = Season(**found) if found and found.get("minute") is not None else None
    band, departures, jumps = fit_band([*reference.trained, *reference.held_out], encoder, season)
    special = band.special_channels(len(encoder.columns))
    bars = fit_bars(departures, jumps, *special, eager=not calibration.remembered)
    return calibration._replace(band=band, bars=bars._asdict())


def _with_units(parts: Iterator[dict[str, np.ndarray]], encoder: Encoder) -> Iterator[BandRows]:
    scaler = encoder.scaler
    units = np.stack([scaler.scale, np.where(scaler.known, scaler.offset, np.nan)])
    return (BandRows(**part, units=units) for part in parts)


@dataclasses.dataclass(frozen=True)
class SeriesBand:
    """Computes a whole series' band when it is called. It is plain data, so a result can be pickled.

    Attributes:
        band: the model's; or, for one that was saved without a band, the rows to fit one to.
    """

    encoder: Encoder
    band: Band | Split
    series: Series
    first_row: int | None
    kernels: str | None

    @classmethod
    def of(cls, model: Model, series: Series, first_row: int | None) -> "SeriesBand":
        band = model.calibration.band or model.reference
        return cls(model.encoder, band, series, first_row, optional_kernels(model.config))

    def __call__(self) -> Iterator[BandRows]:
        refuse_fork()
        band = self.band
        if isinstance(band, Split):
            band = fit_band([*band.trained, *band.held_out], self.encoder)[0]
        runner = BandRunner(self.encoder, BandStage(band, self.kernels), self.first_row)
        return _with_units(runner.push(self.series.oldest_first(), last=True), self.encoder)


class StreamBand:
    """A stream's band. It is ahead of the scores, so it keeps the rows that still wait for theirs."""

    def __init__(self, encoder: Encoder, band: BandStage, first_row: int | None) -> None:
        self._encoder, self._runner = encoder, BandRunner(encoder, band, first_row, _LIVE_ROWS)
        self._band = band
        self._waiting: list[BandRows] = []

    @classmethod
    def of(cls, model: Model, first_row: int | None) -> "StreamBand | None":
        if (band := model.calibration.band) is None:
            return None
        return cls(model.encoder, BandStage(band, optional_kernels(model.config)), first_row)

    def push(self, arrived: Series, last: bool, returned: int, at_once: bool = True) -> BandRows:
        """The band of the waiting and the `arrived` rows. The first `returned` then wait no longer.

        Unless it is wanted `at_once`, it may end anywhere after those, so that small pushes share one run.
        """
        known = sum(len(part.signals) for part in self._waiting)
        if at_once or last or not known or known < returned:
            self._catch_up()
            self._waiting += _with_units(self._runner.push(arrived, last), self._encoder)
        else:
            self._runner.defer(arrived)
        rows = join_bands(self._waiting)
        self._waiting = [rows.rows(returned)]
        return rows

    def _catch_up(self) -> None:
        self._waiting += _with_units(self._runner.catch_up(), self._encoder)

    def replay(self, recent: Series, first_row: int, waiting: int) -> None:
        """Starts from a stream's recent rows, of which the last `waiting` have not been returned."""
        self._runner, self._waiting = BandRunner(self._encoder, self._band, first_row, _LIVE_ROWS), []
        self.push(recent, False, len(recent) - waiting)

    def snapshot(self) -> list[Any]:
        self._catch_up()
        return [self._runner.snapshot(), [join_bands(self._waiting)] if self._waiting else []]

    def restore(self, saved: list[Any]) -> None:
        self._runner.restore(saved[0])
        self._waiting = [BandRows(*part) for part in saved[1]]
