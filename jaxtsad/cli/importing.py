"""`jaxtsad from-torch`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jaxtsad
from jaxtsad.cli import options
from jaxtsad.cli.fitting import note_saved
from jaxtsad.cli.running import start_jax
from jaxtsad.errors import InputError


@options.with_read_options()
def from_torch(
    reading: "jaxtsad.ReadOptions",
    weights: Annotated[
        list[Path], Argument(metavar="CHECKPOINT...", help="From torch.save. Both, where a method has two.")
    ],
    train: Annotated[
        Path, Argument(metavar="TRAIN", help="Its training rows, for the scaler and threshold.")
    ],
    out: Annotated[Path, Option("--out", "-o", help="The model folder to write.")],
    method: Annotated[str | None, Option(help="By default, the one that has these networks.")] = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
) -> None:
    """Make a model of a checkpoint from a paper's released PyTorch code."""
    from jaxtsad.api.saving import check_replaceable
    from jaxtsad.io import read_series

    if reading.by is not None:
        raise InputError("a checkpoint holds one model: leave out --by, and give one entity's rows")
    check_replaceable(out)
    overrides, series = options.parse_settings(settings), read_series(train, reading)
    start_jax()
    detector = jaxtsad.from_torch(weights, series, method, overrides, seed=seed)
    detector.save(out)
    note_saved(detector, out)
