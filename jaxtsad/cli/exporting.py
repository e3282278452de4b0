"""`jaxtsad export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.models import load_detector
from jaxtsad.cli.paths import check_outputs
from jaxtsad.errors import InputError, logger


def export(
    model: options.Model,
    out: Annotated[
        Path | None, Option("--out", "-o", help="By default, scorer.zip or score.stablehlo in MODEL.")
    ] = None,
    scorer: Annotated[
        bool, Option("--scorer", help="The whole scorer and its stream step, not the score of lone windows.")
    ] = False,
    step_rows: Annotated[int, Option(help="With --scorer, the most rows in one stream step.")] = 64,
    platforms: Annotated[
        list[str] | None, Option("--platform", help="cpu, cuda, rocm or tpu. May be repeated.")
    ] = None,
    entity: Annotated[str | None, Option(help="Whose model, of one that was fitted with --by.")] = None,
    settings: options.Settings = None,
) -> None:
    """Write the score as StableHLO, to be called without this package."""
    from jaxtsad.api.integrations import stablehlo
    from jaxtsad.io.names import listing

    out = out or model / ("scorer.zip" if scorer else "score.stablehlo")
    check_outputs([out], [model])
    detector = load_detector(model, settings, all_cores=False)
    if isinstance(detector, jaxtsad.EntityDetector):
        if entity not in detector:
            names = listing(list(detector))
            raise InputError(f"{model} has a model for each {detector.by}: give --entity, one of {names}")
        detector = detector[entity]
    elif entity is not None:
        raise InputError(f"{model} is the model of one series: leave out --entity")
    if scorer:
        stablehlo.export_scorer(detector, out, platforms, step_rows)
    else:
        stablehlo.export(detector, out, platforms)
        logger.info("this scores each window alone: add --scorer for the scores and flags of `jaxtsad score`")
    logger.info("wrote %s", out)
