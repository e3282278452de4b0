"""A series as read, to the rows that a method sees."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import Clock, fit_clock
from jaxtsad.data.reading import read_matching
from jaxtsad.data.reading.states import learn_states, with_states
from jaxtsad.data.rows import Rows, join_rows
from jaxtsad.data.scaling import Scaler, fit_scaler
from jaxtsad.data.sensors import Sensors, fit_sensors
from jaxtsad.data.series import Series, States
from jaxtsad.errors import InputError

logger = logging.getLogger("jaxtsad")

_PART_CELLS = 2**20


class Cursor(NamedTuple):
    """What encoding carries from one part of a series to the next."""

    position: int
    last_values: np.ndarray


class Encoder(NamedTuple):
    """All that was learned about the input's columns, units and time axis."""

    columns: tuple[str, ...]
    named: bool
    scaler: Scaler
    clock: Clock
    clip: float
    states: States = {}  # noqa: RUF012 (never changed)
    sensors: Sensors | None = None

    def read(self, data: Any) -> Series:
        """`data` with the model's columns, in the model's order."""
        return with_states(read_matching(data, self.columns, self.named), self.states)

    def start(self, first_row: int | None = None) -> Cursor:
        """A cursor at `first_row`; by default, right after the training rows."""
        position = self.clock.end if first_row is None else first_row
        return Cursor(position, self.scaler.typical.astype(np.float32))

    def parts(self, series: Series) -> list[Series]:
        """`series` in slices small enough to encode in little memory."""
        size = max(256, _PART_CELLS // len(self.columns))
        return [series[first : first + size] for first in range(0, len(series), size)]

    def encode(self, series: Series, cursor: Cursor, sane: np.ndarray | None = None) -> tuple[Rows, Cursor]:
        """Scales the rows and fills each missing cell with its channel's last value.

        Cells outside the (2, channels) range `sane` count as missing.
        """
        raw = np.asarray(series.values)
        values, observed = self.scaler.apply(raw, self.clip)
        if sane is not None:
            observed &= (raw >= sane[0]) & (raw <= sane[1])
        if not observed.all():
            latest = np.maximum.accumulate(observed * np.arange(1, len(values) + 1)[:, None])
            values = np.take_along_axis(np.vstack([cursor.last_values, values]), latest, 0)
        calendar, positions = self.clock.read(series, cursor.position)
        if len(values):
            cursor = Cursor(int(positions[-1]) + 1, values[-1].copy())
        return Rows(values, observed, calendar, positions.astype(np.int32)), cursor


def note_filled(source: str, cells: int) -> None:
    if cells:
        logger.warning("%s: filled %s missing cell(s); they add nothing to the score", source, f"{cells:,}")


def fit_encoder(segments: Sequence[Series], settings: Any) -> tuple[Encoder, list[Rows]]:
    """The encoder of training segments under `config.data`, and the segments encoded."""
    states, segments = learn_states(segments)
    first, sensors = segments[0], fit_sensors(segments, settings, states)
    clock = fit_clock(segments, settings.start, settings.interval_seconds, settings.local_clock)
    values = [sensors.measure(segment, clock) for segment in segments]
    scaler, sane = fit_scaler(values, settings.scaling, settings.scale_factor, sensors.totals)
    if not scaler.known.any():
        raise InputError(f"{first.source} holds no numbers to train on: every cell is empty")
    if not scaler.known.all():
        empty = [name for name, known in zip(first.columns, scaler.known, strict=True) if not known]
        logger.warning("%d column(s) are empty in training and are ignored: %s", len(empty), ", ".join(empty))
    encoder = Encoder(first.columns, first.named, scaler, clock, settings.clip, states, sensors)
    return encoder, encode_for_training(encoder, segments, 0, sane)


def encode_for_training(
    encoder: Encoder, segments: Sequence[Series], position: int, sane: np.ndarray | None = None
) -> list[Rows]:
    """Each segment's rows, the undated ones counted on from `position`."""
    encoded = []
    for segment in segments:
        cursor, parts, missing, wild, known = encoder.start(position), [], 0, 0, encoder.scaler.known
        values = (
            segment.values if encoder.sensors is None else encoder.sensors.measure(segment, encoder.clock)
        )
        measured = dataclasses.replace(segment, values=values)
        for raw, part in zip(encoder.parts(segment), encoder.parts(measured), strict=True):
            rows, cursor = encoder.encode(part, cursor, sane)
            parts.append(rows)
            missing += int(np.count_nonzero(~np.isfinite(raw.values) & known))
            wild += int(np.count_nonzero(np.isfinite(part.values) & known & ~rows.observed))
        encoded.append(join_rows(parts))
        position = cursor.position
        note_filled(segment.source, missing)
        if wild:
            logger.warning("%s: left %d wild value(s) out of training", segment.source, wild)
    return encoded
