"""`jaxtsad export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxtsad.cli import options
from jaxtsad.cli.paths import check_outputs
from jaxtsad.cli.running import logger
from jaxtsad.cli.scoring import load_detector


def export(
    model: options.Model,
    out: Annotated[Path | None, Option("--out", "-o", help="By default, score.stablehlo in MODEL.")] = None,
    platforms: Annotated[
        list[str] | None, Option("--platform", help="cpu, cuda, rocm or tpu. May be repeated.")
    ] = None,
    settings: options.Settings = None,
) -> None:
    """Write the score function as StableHLO, to be called without this package."""
    from jaxtsad import exporting

    out = out or model / "score.stablehlo"
    check_outputs([out], [model])
    exporting.export(load_detector(model, settings, all_cores=False), out, platforms or None)
    logger.info("wrote %s", out)
