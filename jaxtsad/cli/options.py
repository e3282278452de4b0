"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from jaxtsad.errors import InputError

if TYPE_CHECKING:
    from jaxtsad.io import ReadOptions

Model = Annotated[Path, Argument(metavar="MODEL", help="The folder that `fit` wrote.")]
Data = Annotated[Path, Argument(metavar="DATA", help="A table or array: a row a time, a column a channel.")]
ScoresOut = Annotated[Path | None, Option("--out", "-o", help="The CSV of scores. By default, stdout.")]
Bands = Annotated[
    bool, Option("--bands", help="Add NAME_expected, NAME_lower and NAME_upper for each channel.")
]
Report = Annotated[Path | None, Option(help="Also write an HTML report here.")]
MethodName = Annotated[
    str | None,
    Option(
        "--method",
        help="onestep (default), d3r, imdiffusion, ddmt, deanomaly, diffusion, diffusion_ae, autoencoder.",
    ),
]
Preset = Annotated[str | None, Option(help="fast (the default), paper or released.")]
ConfigFile = Annotated[Path | None, Option("--config", help="A Python file with a get_config().")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")
]
Seed = Annotated[int, Option(help="Seeds the weights, the batches and all noise.")]
FirstRow = Annotated[
    int | None,
    Option(help="Where undated rows start, counted from the first training row. By default, after the last."),
]

Rules = Annotated[
    Path | None,
    Option(metavar="FILE", help="A TOML file of rules for the channels' events, and quiet periods."),
]
Exclude = Annotated[
    Path | None,
    Option(metavar="FILE", help="Incidents not to learn from: a table with start and end, such as events."),
]

_READING = {
    "time_column": Annotated[
        str | None, Option(help="The time column; DATE,TIME for a pair; none for none.")
    ],
    "label_column": Annotated[str | None, Option(help="The label column; none for none.")],
    "columns": Annotated[list[str] | None, Option(metavar="A,B", help="Use only these channels.")],
    "drop": Annotated[list[str] | None, Option(metavar="A,B", help="Leave these columns out.")],
    "dayfirst": Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")],
    "decimal": Annotated[str | None, Option(help="The decimal mark: . or ,")],
    "encoding": Annotated[str | None, Option(help="The text encoding, such as cp1251.")],
    "sheet": Annotated[str | None, Option(help="The sheet of a workbook, or the array of an .npz file.")],
    "by": Annotated[
        str | None, Option(metavar="COLUMN", help="One model for each machine that this column names.")
    ],
    "tag_column": Annotated[
        str | None, Option(help="The column of a long table that names the channels; none for none.")
    ],
    "value_column": Annotated[str | None, Option(help="The column of a long table that holds the readings.")],
    "interval": Annotated[str | None, Option(help="The time grid for a long table, such as 5min.")],
    "missing": Annotated[
        list[str] | None, Option(metavar="WORD", help="A word or number for no reading. May be repeated.")
    ],
}


def with_read_options(*only: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Turns a command's `reading` parameter into the options of `ReadOptions`: all, or `only` those."""
    names = only or tuple(_READING)

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            function(reading=_read_options({name: arguments.pop(name) for name in names}), **arguments)

        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        own = [parameter for parameter in signature.parameters.values() if parameter.name != "reading"]
        added = [inspect.Parameter(name, keyword, default=None, annotation=_READING[name]) for name in names]
        run.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return run

    return decorate


def _read_options(given: dict[str, Any]) -> "ReadOptions":
    from jaxtsad.io import ReadOptions

    return ReadOptions(**{name: value for name, value in given.items() if value not in (None, [])})


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    """The text of each --set by key."""
    pairs = [setting.partition("=") for setting in settings or ()]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, such as train.steps=500, not {key!r}")
    return {key.strip(): value.strip() for key, _, value in pairs}
