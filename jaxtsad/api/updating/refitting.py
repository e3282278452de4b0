"""Teaching a fitted model that some more rows are normal, with no file of its earlier ones.

A model keeps its latest training rows. The new rows join those, as many of the oldest leave, and all that
was learned from the rows is learned again. A network trains on from its weights.
"""

from collections.abc import Sequence

import jax
import numpy as np

from jaxtsad.api.bands import SeriesBand
from jaxtsad.api.detector import recalibrated
from jaxtsad.api.fitting import Prepared, method_targets
from jaxtsad.api.saving.streams import weights_digest
from jaxtsad.api.updating import kept_rows
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import Encoder
from jaxtsad.data.rows import Rows, take_rows
from jaxtsad.data.series import Series
from jaxtsad.data.splitting import Split, hold_out, note_left_out
from jaxtsad.errors import InputError
from jaxtsad.events import event_rules, events_table
from jaxtsad.events.band.rows import join_bands
from jaxtsad.events.operator_rules.precedents import Precedent, find_precedents
from jaxtsad.io.infer.states import with_more_states, with_states
from jaxtsad.methods.configs import with_overrides
from jaxtsad.methods.record import Params
from jaxtsad.runtime.sharding import fetch
from jaxtsad.scoring.input_warnings import InputWarnings
from jaxtsad.scoring.model import Model
from jaxtsad.training.data import training_data
from jaxtsad.training.runs import training_run

_LEAST_KEPT_ROWS = 1024
_PRECEDENTS_A_CHANNEL = 16
_STEP_SHARE, _RATE_SHARE = 0.1, 0.3  # Of the fit's steps and learning rate.


def updated_model(model: Model, segments: Sequence[Series], first_row: int | None, progress: bool) -> Model:
    """`model` with the rows of `segments`."""
    config, window, source = model.config, model.config.window, segments[0].source
    if not all(map(len, segments)):
        raise InputError(f"{next(own for own in segments if not len(own)).source} has no rows to learn from")
    segments = [segment.oldest_first() for segment in segments]
    states = with_more_states(model.encoder.states, segments)
    encoder, segments = model.encoder._replace(states=states), [with_states(own, states) for own in segments]
    for segment in segments:
        InputWarnings(encoder).see(segment, last=True)
    excluded = note_left_out(segments, config.data.exclude_labelled)
    measured, end = kept_rows.measure(
        encoder, segments, encoder.clock.end if first_row is None else first_row
    )
    new = [
        piece for pair in zip(measured, excluded, strict=True) for piece in kept_rows.without_excluded(*pair)
    ]
    if not any(np.isfinite(piece.values).any() for piece in new):
        raise InputError(f"{source} has no readings to learn from: its rows are all empty or left out")

    old, count = [*model.reference.trained, *model.reference.held_out], _rows(new)
    capacity = max(model.lineage.kept_rows or _rows(old), _LEAST_KEPT_ROWS, 2 * count)
    capacity = min(capacity, max(config.score.calibration_rows, 2 * window))
    older = kept_rows.make_room(old, measured, max(capacity - count, 2 * window))
    pieces = kept_rows.joined_in_time([*kept_rows.unscaled(encoder.scaler, older, new), *new])
    pieces = [piece for piece in pieces if len(piece.values) >= window]
    fresh = np.concatenate([piece.position for piece in new])
    if not any(np.isin(piece.position, fresh).any() for piece in pieces):
        raise InputError(
            f"{source} has under {window} consecutive rows, and they do not join the model's own: "
            "give the rows around them too"
        )

    has_network = any(phase.steps for phase in model.method.phases(frozen(config)))
    encoder, pieces = kept_rows.rescaled(encoder, pieces, config.data, reluctantly=has_network)
    encoder = encoder._replace(clock=encoder.clock._replace(end=max(encoder.clock.end, end)))
    if encoder.sensors is not None:
        usual = [segment[~rows] for segment, rows in zip(segments, excluded, strict=True)]
        encoder = encoder._replace(sensors=kept_rows.with_habits(encoder.sensors, usual))
    split = hold_out(pieces, window, config.train.validation_fraction)

    params = fetch(model.params)
    if model.method.prime:
        params = fetch(model.method.prime(frozen(config), params, pieces))
    if has_network:
        params = _trained_on(model, encoder, params, split, _stretches_at(pieces, fresh, window), progress)
    model = model._replace(
        encoder=encoder,
        params=params,
        reference=jax.tree.map(np.copy, split.latest(config.score.calibration_rows, window)),
        lineage=model.lineage._replace(
            origin=model.lineage.origin or weights_digest([model]), kept_rows=capacity
        ),
    )
    model = recalibrated(model).model
    found = _precedents(model, segments, measured, excluded) if config.events.band else []
    oldest = min(int(piece.position.min()) for piece in pieces)
    current = [each for each in map(Precedent._make, model.lineage.precedents) if each.position >= oldest]
    precedents = list(dict.fromkeys(map(tuple, current + found)))[
        -_PRECEDENTS_A_CHANNEL * len(encoder.columns) :
    ]
    return model._replace(lineage=model.lineage._replace(precedents=tuple(precedents)))


def _precedents(
    model: Model, segments: Sequence[Series], measured: Sequence[Rows], excluded: Sequence[np.ndarray]
) -> list[Precedent]:
    """What the updated band still finds far off, or alarms on, in the rows that it was told are normal."""
    found, rules = [], event_rules(model)._replace(operator=None, precedents=())
    for segment, rows, unwanted in zip(segments, measured, excluded, strict=True):
        band = join_bands(list(SeriesBand.of(model, segment, int(rows.position[0]))()))
        band = band._replace(departures=np.where(unwanted[:, None], 0, band.departures))
        alarmed, unscored = np.zeros(band.signals.shape, bool), np.zeros(band.signals.shape)
        events = events_table(rules, segment, unscored[:, 0], 1 + unscored[:, 0], unscored, band=[band])
        for event in events[events["kind"] == "score"].itertuples():
            alarmed[event.start : event.end + 1] |= np.isin(segment.columns, event.leading_channels)
        found += find_precedents(band, alarmed, rows.position)
    return found


def _rows(pieces: Sequence[Rows]) -> int:
    return sum(len(piece.values) for piece in pieces)


def _stretches_at(pieces: Sequence[Rows], positions: np.ndarray, window: int) -> list[Rows]:
    """Of each piece, the stretch that holds its rows at `positions`, and at least a window."""
    stretches = []
    for piece in pieces:
        if len(rows := np.flatnonzero(np.isin(piece.position, positions))):
            first = max(min(rows[0], rows[-1] + 1 - window), 0)
            stretches.append(take_rows(piece, slice(first, max(rows[-1] + 1, first + window))))
    return stretches


def _trained_on(
    model: Model, encoder: Encoder, params: Params, split: Split, new: list[Rows], progress: bool
) -> Params:
    """The weights after a short run on the new rows, among older ones so that those are not forgotten."""
    method, train = model.method, model.config.train
    steps = max(round(_STEP_SHARE * train.steps), min(train.steps, len(method.phases(frozen(model.config)))))
    shorter = {
        "train.steps": steps,
        "train.learning_rate": _RATE_SHARE * train.learning_rate,
        "train.patience": 0,
    }
    config = with_overrides(model.config, shorter, method)
    settings = frozen(config)
    split = Split(
        *(method_targets(method, settings, own) for own in ([*split.trained, *new], split.held_out))
    )
    with training_run(method, config, model.seed, progress=progress) as run:
        return run.train(Prepared(encoder, training_data(settings, split), params, split))
