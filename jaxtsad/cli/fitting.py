"""`jaxtsad fit` and `jaxtsad update`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.models import is_short_with, load_detector, with_entities_of
from jaxtsad.cli.running import is_short, shows_progress, start_jax
from jaxtsad.errors import InputError, logger

if TYPE_CHECKING:
    from ml_collections import ConfigDict


@options.with_read_options()
def fit(
    reading: "jaxtsad.ReadOptions",
    train: Annotated[
        list[Path], Argument(metavar="TRAIN...", help="Mostly normal rows. No window spans two files.")
    ],
    out: Annotated[Path, Option("--out", "-o", help="The model folder to write.")],
    method: options.MethodName = None,
    preset: options.Preset = None,
    config: options.ConfigFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    exclude: options.Exclude = None,
    rules: options.Rules = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint of a run that stopped.")
    ] = False,
) -> None:
    """Train a detector and save it.

    --out must be new, empty or an earlier model. Checkpoints and training curves go to MODEL/checkpoints.
    Ctrl-C and SIGTERM save a checkpoint first, and the same command with --resume goes on from it. --set
    applies on top of --config. --rules are saved with the model.
    """
    from jaxtsad.api.saving import check_replaceable
    from jaxtsad.io.segments import read_segments

    check_replaceable(out)
    segments = without_incidents(read_segments(train, reading), exclude, reading)
    chosen = make_config(method, preset, config, settings)
    start_jax(not is_short(chosen, train, reading.by is not None))
    detector: Any = jaxtsad.fit(
        segments,
        config=chosen,
        seed=seed,
        rules=rules,
        checkpoint_dir=out / "checkpoints",
        resume=resume,
        progress=shows_progress(),
    )
    detector.save(out)
    note_saved(detector, out)


@options.with_read_options()
def update(
    reading: "jaxtsad.ReadOptions",
    model: options.Model,
    data: Annotated[
        list[Path] | None, Argument(metavar="[DATA]...", help="Rows that are normal too.")
    ] = None,
    out: Annotated[Path | None, Option("--out", "-o", help="The folder to write. By default, MODEL.")] = None,
    exclude: options.Exclude = None,
    rules: options.Rules = None,
    first_row: options.FirstRow = None,
) -> None:
    """Teach a saved detector that more rows are normal, or give it new rules.

    --rules are saved with the model, and need no DATA.
    """
    from jaxtsad.api.saving import check_replaceable
    from jaxtsad.io import read_entities, read_matching

    data = data or []
    if not data and (rules is None or exclude is not None):
        raise InputError("update needs rows to learn from: give a file of them, or --rules alone")
    if out is not None:
        check_replaceable(out)
    detector = load_detector(model, None, not is_short_with(model, data), rules)
    reading = with_entities_of(detector, model, reading)
    segments = [
        read_matching(file, detector.columns, detector.named, reading)
        if reading.by is None
        else read_entities(file, reading, detector.columns, detector.named)
        for file in data
    ]
    if segments:
        segments = without_incidents(segments, exclude, reading)
        detector = detector.update(segments, first_row=first_row, progress=shows_progress())
    detector.save(out or model)
    note_saved(detector, out or model)


def without_incidents(segments: list[Any], exclude: Path | None, reading: "jaxtsad.ReadOptions") -> list[Any]:
    from jaxtsad.api.exclusions import mark_excluded, read_incidents

    return mark_excluded(segments, read_incidents(exclude, reading.by, reading.dayfirst))


def note_saved(detector: Any, out: Path) -> None:
    by = getattr(detector, "by", None)
    about = f"for each {by}: {len(detector)} in all" if by else f"with the threshold {detector.threshold:.4g}"
    logger.info("saved %s to %s, %s", detector.method.name, out, about)


def make_config(
    method: str | None, preset: str | None, file: Path | None, settings: list[str] | None
) -> "ConfigDict":
    from jaxtsad.methods.configs import get_config, load_config_file, with_overrides
    from jaxtsad.methods.registry import DEFAULT_METHOD

    overrides = options.parse_settings(settings)
    if file is None:
        return get_config(method or DEFAULT_METHOD, preset or "fast", overrides)
    config = load_config_file(file)
    for key, given in (("method", method), ("preset", preset)):
        if given not in (None, config[key]):
            raise InputError(f"{file} is for the {key} {config[key]!r}, not {given!r}: leave out --{key}")
    return with_overrides(config, overrides)
