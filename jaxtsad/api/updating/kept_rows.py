"""Taking new rows into the training rows that a model keeps, while the oldest of those leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtsad.data.clock import calendar_at
from jaxtsad.data.encoding import Encoder, scale_for_training
from jaxtsad.data.rates import without_stand_ins
from jaxtsad.data.rows import Rows, join_rows, take_rows
from jaxtsad.data.scaling import Scaler, fit_scaler
from jaxtsad.data.sensors import Sensors
from jaxtsad.data.series import Series
from jaxtsad.data.splitting import kept_stretches
from jaxtsad.data.streaks import gaps, no_streaks, repeats

_LONGEST_STEP = 3  # In sampling intervals. Across a longer one, rows do not follow each other.
_ROUNDING = 1e-5  # Of a scaled value, after many rescalings in float32.


def measure(encoder: Encoder, segments: Sequence[Series], position: int) -> tuple[list[Rows], int]:
    """Each segment's rows in the input's units, and the position after the last of them."""
    preprocessor, measured = encoder.preprocessor(), []
    for segment in segments:
        state, rows = preprocessor.measure(preprocessor.init(position), *preprocessor.inputs(segment))
        measured.append(
            rows._replace(values=rows.values.astype(np.float64), calendar=calendar_at(rows.calendar))
        )
        position = int(state["clock"])
    return measured, position


def unscaled(scaler: Scaler, pieces: Sequence[Rows], new: Sequence[Rows]) -> list[Rows]:
    """Scaled pieces in the input's units, with NaN for their missing cells.

    A value that differs from one of the `new` rows' only by rounding gets that value. Otherwise a channel
    that is constant, or has two states, would seem to vary.
    """
    exact = np.sort(np.concatenate([rows.values for rows in new]), 0)
    restored = []
    for piece in pieces:
        values = np.where(piece.observed, piece.values * scaler.scale + scaler.offset, np.nan)
        slack = _ROUNDING * (1 + np.abs(piece.values)) * scaler.scale
        for channel, (own, others) in enumerate(zip(values.T, exact.T, strict=True)):
            nearest = others[np.searchsorted(others, own - slack[:, channel]).clip(max=len(others) - 1)]
            np.copyto(own, nearest, where=np.abs(nearest - own) <= slack[:, channel])
        restored.append(Rows(values, None, piece.calendar, piece.position))
    return restored


def without_excluded(rows: Rows, excluded: np.ndarray) -> list[Rows]:
    """The pieces between long excluded stretches, in which short ones are missing cells."""
    rows = rows._replace(values=np.where(excluded[:, None], np.nan, rows.values))
    return [take_rows(rows, stretch) for stretch in kept_stretches(excluded)]


def make_room(old: Sequence[Rows], new: Sequence[Rows], room: int) -> list[Rows]:
    """The latest `room` of the `old` rows, without those of times that a `new` segment spans."""
    kept = []
    for piece in sorted(old, key=lambda piece: -piece.position[0]):
        replaced = np.zeros(len(piece.position), bool)
        for segment in new:
            replaced |= (piece.position >= segment.position.min()) & (
                piece.position <= segment.position.max()
            )
        for stretch in kept_stretches(replaced, bridged=0)[::-1]:
            if room > 0:
                kept.append(take_rows(piece, slice(max(stretch.start, stretch.stop - room), stretch.stop)))
                room -= stretch.stop - stretch.start
    return kept[::-1]


def joined_in_time(pieces: Sequence[Rows]) -> list[Rows]:
    """The pieces from the oldest on, with those that follow each other as one."""
    runs: list[list[Rows]] = []
    for piece in sorted(pieces, key=lambda piece: piece.position[0]):
        if not runs or not 0 < piece.position[0] - runs[-1][-1].position[-1] <= _LONGEST_STEP:
            runs.append([])
        runs[-1].append(piece)
    return [join_rows(run) for run in runs]


def rescaled(
    encoder: Encoder, pieces: Sequence[Rows], settings: Any, reluctantly: bool
) -> tuple[Encoder, list[Rows]]:
    """The encoder with a scaler fitted to unscaled `pieces` under `config.data`, and the pieces encoded.

    Args:
        reluctantly: whether to rescale only the channels that have left their range, to spare a network that
            was trained in the old units.
    """
    old, totals = encoder.scaler, encoder.sensors.totals if encoder.sensors else np.array(False)
    new, sane = fit_scaler(
        [piece.values for piece in pieces], settings.scaling, settings.scale_factor, totals
    )
    taken = new.known
    if reluctantly:
        shift = np.abs(new.offset - old.offset) / (old.scale * settings.scale_factor)
        taken = taken & (~old.known | (shift > 1) | (new.scale > 2 * old.scale))
    fields = (np.where(taken, ours, theirs) for ours, theirs in zip(new, old, strict=True))
    encoder = encoder._replace(scaler=Scaler(*fields))
    preprocessor, typical = encoder.preprocessor(), encoder.scaler.typical.astype(np.float32)
    encoded = []
    for piece in pieces:  # Kept rows have a calendar, and no longer the minutes from which scaling makes one.
        rows, _ = scale_for_training(preprocessor, piece._replace(calendar=piece.position), typical, sane)
        encoded.append(rows._replace(calendar=piece.calendar))
    return encoder, encoded


def with_habits(sensors: Sensors, segments: Sequence[Series]) -> Sensors:
    """The sensors, to which the longest repeats and gaps of these segments are usual too."""
    repeat, gap, start = sensors.longest_repeat, sensors.longest_gap, no_streaks(len(sensors.totals))
    for segment in filter(len, segments):
        values = without_stand_ins(np.asarray(segment.values, np.float64), sensors.stand_ins)
        repeat = np.maximum(repeat, repeats(values, start, 0).length.max(0))
        gap = np.maximum(gap, gaps(values, start, 0).length.max(0))
    return sensors._replace(longest_repeat=repeat, longest_gap=gap)
