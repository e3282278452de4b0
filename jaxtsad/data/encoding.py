"""Learning how to prepare rows from the training input, and preparing that input."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.clock import Clock, RowClock, fit_clock
from jaxtsad.data.filling import forward_fill
from jaxtsad.data.preprocessing import Preprocessor
from jaxtsad.data.rows import Rows, join_rows, take_rows
from jaxtsad.data.scaling import Scaler, fit_scaler
from jaxtsad.data.sensors import Sensors, fit_sensors
from jaxtsad.data.series import Series, States
from jaxtsad.data.splitting import kept_stretches, note_left_out
from jaxtsad.errors import InputError, logger

_PART_CELLS = 2**20


class Encoder(NamedTuple):
    """All that was learned about the input's columns, units and time axis."""

    columns: tuple[str, ...]
    named: bool
    scaler: Scaler
    clock: Clock
    clip: float
    states: States = {}  # noqa: RUF012 (never changed)
    sensors: Sensors | None = None

    def preprocessor(self, on_device: bool = False) -> Preprocessor:
        """In float32 for a device, or else in float64."""
        scaler, sensors = self.scaler.in_float32() if on_device else self.scaler, self.sensors
        steps = (sensors.stand_ins, sensors.totals) if sensors and sensors.changes_values else ()
        return Preprocessor(RowClock.of(self.clock), scaler, np.array(self.clip, scaler.scale.dtype), *steps)


def note_filled(source: str, cells: int) -> None:
    if cells:
        logger.warning("%s: filled %s missing cell(s); they add nothing to the score", source, f"{cells:,}")


def fit_encoder(segments: Sequence[Series], settings: Any, states: States) -> tuple[Encoder, list[Rows]]:
    """The encoder of training segments under `config.data`, and the pieces of them to learn from, encoded."""
    first, excluded = segments[0], note_left_out(segments, settings.exclude_labelled)
    kept = [~rows if rows.any() else slice(None) for rows in excluded]
    usual = [segment[rows] for segment, rows in zip(segments, kept, strict=True)]
    sensors = fit_sensors(list(filter(len, usual)), settings, states)
    clock = fit_clock(segments, settings.start, settings.interval_seconds, settings.local_clock)
    values = [sensors.measure(segment, clock)[rows] for segment, rows in zip(segments, kept, strict=True)]
    scaler, sane = fit_scaler(values, settings.scaling, settings.scale_factor, sensors.totals)
    if not scaler.known.any():
        raise InputError(f"{first.source} holds no numbers to train on: every cell is empty")
    if not scaler.known.all():
        empty = [name for name, known in zip(first.columns, scaler.known, strict=True) if not known]
        logger.warning("%d column(s) are empty in training and are ignored: %s", len(empty), ", ".join(empty))
    encoder = Encoder(first.columns, first.named, scaler, clock, settings.clip, states, sensors)
    return encoder, encode_for_training(encoder, segments, excluded, 0, sane)


def encode_for_training(
    encoder: Encoder,
    segments: Sequence[Series],
    excluded: Sequence[np.ndarray],
    position: int,
    sane: np.ndarray | None = None,
) -> list[Rows]:
    """The filled rows of each of the segments' `kept_stretches`. Undated rows are counted on from `position`.

    Args:
        excluded: for each segment, the (rows,) whose cells count as missing.
        sane: as for `scale_for_training`.
    """
    preprocessor, known, encoded = encoder.preprocessor(), encoder.scaler.known, []
    size = max(256, _PART_CELLS // len(known))  # In parts, so that the float64 copies stay small.
    for segment, unwanted in zip(segments, excluded, strict=True):
        state, latest = preprocessor.init(position), encoder.scaler.typical.astype(np.float32)
        parts, missing, wild = [], 0, 0
        for first in range(0, len(segment), size):
            raw, times, count = preprocessor.inputs(segment[first : first + size])
            state, measured = preprocessor.measure(state, raw, times, count)
            if (hidden := unwanted[first : first + size]).any():
                measured = measured._replace(values=np.where(hidden[:, None], np.nan, measured.values))
            rows, wild_cells = scale_for_training(preprocessor, measured, latest, sane)
            missing, wild = missing + int(np.count_nonzero(~np.isfinite(raw) & known)), wild + wild_cells
            parts.append(rows)
            latest = rows.values[-1]
        whole = join_rows(parts)
        encoded += [take_rows(whole, stretch) for stretch in kept_stretches(unwanted)]
        position = int(state["clock"])
        note_filled(segment.source, missing)
        if wild:
            logger.warning("%s: left %d wild value(s) out of training", segment.source, wild)
    return encoded


def scale_for_training(
    preprocessor: Preprocessor, measured: Rows, latest: np.ndarray, sane: np.ndarray | None
) -> tuple[Rows, int]:
    """Scaled and filled rows, and how many of their cells were wild.

    Args:
        latest: the (channels,) scaled values before these rows.
        sane: the (2, channels) range outside which a cell is wild, and counts as missing.
    """
    rows, wild = preprocessor.scale(measured), 0
    if sane is not None:
        is_wild = rows.observed & ((measured.values < sane[0]) | (measured.values > sane[1]))
        rows, wild = rows._replace(observed=rows.observed & ~is_wild), int(np.count_nonzero(is_wild))
    if not rows.observed.all():
        seen = np.vstack([preprocessor.scaler.known, rows.observed])
        rows = rows._replace(values=forward_fill(np.vstack([latest, rows.values]), seen)[1:])
    return rows, wild
