"""From training input to a detector."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, overload

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.api.detector import Detector, calibrated_detector
from jaxtsad.api.entities.detector import EntityDetector
from jaxtsad.api.exclusions import dated, mark_excluded, read_incidents
from jaxtsad.api.fleet import Fleet
from jaxtsad.api.rules import checked_rules, without_quiet_periods
from jaxtsad.api.short_histories import with_window_that_fits
from jaxtsad.config.editing import frozen
from jaxtsad.data.encoding import Encoder, encode_for_training, fit_encoder
from jaxtsad.data.rows import Rows
from jaxtsad.data.series import Series
from jaxtsad.data.splitting import Split, hold_out, note_left_out, whole_windows
from jaxtsad.errors import InputError
from jaxtsad.events.operator_rules.parsing import rules_as_text
from jaxtsad.io import Entities, ReadOptions, read_for_model
from jaxtsad.io.infer.states import learn_states
from jaxtsad.io.segments import by_entity, read_segments, read_training
from jaxtsad.methods.configs import get_config, with_overrides
from jaxtsad.methods.record import Config, Method, Params
from jaxtsad.methods.registry import DEFAULT_METHOD, get_method
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.sharding import check_kernels, fetch
from jaxtsad.training.data import TrainingData, training_data
from jaxtsad.training.loop import Callback
from jaxtsad.training.runs import Run, fit_keys, training_run


class Prepared(NamedTuple):
    """A series ready for the first training step."""

    encoder: Encoder
    data: TrainingData
    params: Params
    reference: Split


@overload
def fit(train: Any, *, by: str, **options: Any) -> EntityDetector: ...
@overload
def fit(train: Any, *, by: None = None, **options: Any) -> Detector: ...
def fit(  # type: ignore[misc]
    train: Any,
    *,
    method: str | Method | None = None,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    config: ConfigDict | None = None,
    by: str | None = None,
    seed: int = 0,
    validation: Any = None,
    exclude: Any = None,
    rules: Any = None,
    checkpoint_dir: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
    callback: Callback | None = None,
) -> Detector | EntityDetector:
    """Trains a detector on all devices, and sets its threshold from the training input alone.

    The scaler, early stopping and the threshold see the training input only. A seed gives the same scores,
    within rounding, for any batch size, chunking or device count. A wild training value counts as missing:
    one over a million times its channel's spread and median, or one of up to three that lie 200 times the
    range of the rest away. A column that is empty in training is ignored.

    Args:
        train: (rows, channels) as an array, a DataFrame or a path. Or a list of such segments, of which no
            window spans two.
        method: a name or a record of your own.
        preset: its settings, if there is no `config`; by default, "fast".
        overrides: new values by dotted key, such as `{"train.steps": 500}`.
        config: from `get_config`.
        by: a column of names, each of which gets a model of its own. They are trained as a fleet.
        seed: of the weights, the batches and all noise.
        validation: rows for early stopping and calibration, in place of the end of `train`.
        exclude: known incidents, which are not learned from: `(start, end)` pairs of times or row numbers,
            both ends included; or a table of events, as a DataFrame or a path.
        rules: as for `Detector.with_rules`. Their quiet periods are not learned from.
        checkpoint_dir: where to keep checkpoints and training curves. SIGTERM and Ctrl-C then save first.
        resume: whether to go on from the checkpoint there.
        progress: whether to draw a bar, when stderr is a terminal.
        callback: called with the step and the parameters every `train.validate_every` steps.

    Returns:
        A `Detector`, or with `by` an `EntityDetector`.

    Raises:
        InputError: for input or settings that cannot be used.
        TrainingError: if the loss is not finite, or training is interrupted.

    Examples:
        >>> jaxtsad.fit(train, overrides={"threshold.q": 0.005}, exclude=[(100, 150)]).columns
        ('0', '1', '2')
    """
    method, config, seed = resolve_settings(method, config, seed, preset, overrides)
    with training_run(method, config, seed, checkpoint_dir, resume, progress) as run:
        train = read_segments(train, ReadOptions(by=by))
        by = train[0].column if isinstance(train[0], Entities) else None
        incidents = read_incidents(exclude, by)
        text = rules_as_text(rules)
        series = train if by is None else [own for table in train for own in table.values()]
        parsed = checked_rules(
            text, series[0].columns, all(own.times is not None for own in series), run.config.events
        )
        train = without_quiet_periods(mark_excluded(train, incidents), parsed)
        if validation is not None:
            validation = mark_excluded(
                read_segments(validation, ReadOptions(by=by)), dated(incidents), strict=False
            )
            validation = without_quiet_periods(validation, parsed)
        if by is not None:
            if callback is not None:
                raise InputError("a callback follows one model: leave it out, or fit without `by`")
            return _fit_entities(run, train, validation, text)
        run = _suited(run, [train], validation is None)
        prepared = prepare(method, run.config, train, seed, validation)
        params = run.train(prepared, callback)
    detector = calibrated_detector(method, run.config, seed, prepared.encoder, params, prepared.reference)
    return Detector(detector.model._replace(rules=text))


def fit_fleet(
    trains: Sequence[Any],
    *,
    method: str | Method | None = None,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    config: ConfigDict | None = None,
    seed: int = 0,
    checkpoint_dir: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Fleet:
    """Trains one model for each series in a single vmapped program, which the devices split.

    Each member is what `fit` gives for its series alone, within rounding, with its own scaler, early stopping
    and threshold. The other arguments are those of `fit`.

    Args:
        trains: a list of (rows, channels) inputs. They need the same number of channels, and may differ in
            length.

    Examples:
        >>> len(jaxtsad.fit_fleet([train[:1000], train[1000:]]))
        2
    """
    method, config, seed = resolve_settings(method, config, seed, preset, overrides)
    if isinstance(trains, str | os.PathLike) or not len(trains):
        raise InputError("a fleet needs a list of one or more series")
    with training_run(method, config, seed, checkpoint_dir, resume, progress) as run:
        members = [read_training(train) for train in trains]
        run = _suited(run, members)
        return Fleet(_fit_members(run, [prepare(method, run.config, own, seed) for own in members]))


def _suited(run: Run, members: Sequence[Sequence[Series]], holds_out: bool = True) -> Run:
    return dataclasses.replace(run, config=with_window_that_fits(run.method, run.config, members, holds_out))


def _fit_members(run: Run, members: Sequence[Prepared]) -> list[Detector]:
    channels = sorted({len(member.encoder.columns) for member in members})
    if len(channels) > 1:
        raise InputError(f"a fleet's series need the same number of channels, and these have {channels}")
    return [
        calibrated_detector(run.method, run.config, run.seed, member.encoder, params, member.reference)
        for member, params in zip(members, run.train_fleet(members), strict=True)
    ]


def _fit_entities(run: Run, tables: Sequence[Entities], validation: Any, rules: str) -> EntityDetector:
    by, members = tables[0].column, {}
    trains, held_out = by_entity(tables), by_entity(validation or [])
    run = _suited(run, list(trains.values()), holds_out=not trains.keys() <= held_out.keys())
    for name, own in trains.items():
        try:
            members[name] = prepare(run.method, run.config, own, run.seed, held_out.get(name))
        except InputError as error:
            raise InputError(
                f"{own[0].source}: {str(error).removeprefix(own[0].source).lstrip(': ')}"
            ) from error
    detectors = [
        Detector(each.model._replace(rules=rules)) for each in _fit_members(run, list(members.values()))
    ]
    return EntityDetector(by, dict(zip(members, detectors, strict=True)))


def method_targets(method: Method, config: Config, pieces: Sequence[Rows]) -> list[Rows]:
    """The pieces with the method's `targets`, if it has any."""
    targets = method.targets
    if targets is None:
        return list(pieces)
    return [piece._replace(targets=np.asarray(targets(config, piece.values), np.float32)) for piece in pieces]


def prepare(
    method: Method, config: ConfigDict, train: Any, seed: int = 0, validation: Any = None
) -> Prepared:
    """Reads, scales and splits the input, and makes the first parameters."""
    settings, window = frozen(config), config.window
    states, series = learn_states(read_training(train))
    encoder, segments = fit_encoder(series, config.data, states)

    with_targets = functools.partial(method_targets, method, settings)
    if validation is None:
        split = hold_out(with_targets(segments), window, config.train.validation_fraction)
    else:
        given = [read_for_model(encoder, segment) for segment in read_training(validation)]
        excluded = note_left_out(given, config.data.exclude_labelled)
        held_out = encode_for_training(encoder, given, excluded, encoder.clock.end)
        split = Split(
            with_targets(whole_windows(segments, window, window, "training")),
            with_targets(whole_windows(held_out, window, window, "validation")),
        )
    params = fetch(_init_program(method, settings, len(encoder.columns))(np.uint32(seed)))
    if method.prime:
        params = fetch(method.prime(settings, params, split.trained))
    # Copies, so that the detector does not keep the whole series alive.
    reference = jax.tree.map(np.copy, split.latest(config.score.calibration_rows, window))
    return Prepared(encoder, training_data(settings, split), params, reference)


def resolve_settings(
    method: str | Method | None,
    config: ConfigDict | None,
    seed: int,
    preset: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> tuple[Method, ConfigDict, int]:
    """The method, config and seed that `fit`'s arguments stand for, checked."""
    refuse_fork()
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}")
    record = None if method is None else get_method(method)
    if config is None:
        config = get_config(record or DEFAULT_METHOD, preset or "fast", overrides)
    elif preset and getattr(config, "preset", preset) != preset:
        raise InputError(f"the config is of the preset {config.preset!r}, not {preset!r}: give one of them")
    elif record and getattr(config, "method", record.name) != record.name:
        raise InputError(
            f"the config is for {config.method!r}, and method is {record.name!r}: give one of them"
        )
    config = with_overrides(config, overrides or {}, record)
    check_kernels(config.compute.kernels)
    return record or get_method(config.method), config, int(seed)


@functools.lru_cache(maxsize=32)
def _init_program(method: Method, config: Config, channels: int) -> Any:
    # It runs once, so optimising it would take longer than it saves.
    unoptimised = {"xla_backend_optimization_level": 0}
    return jax.jit(
        lambda seed: method.init(config, fit_keys(seed)[0], channels), compiler_options=unoptimised
    )
