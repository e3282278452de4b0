"""What every command shares: notes on stderr, exit codes, and setting JAX up."""

import contextlib
import functools
import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from jaxtsad.errors import InputError, TrainingError

logger = logging.getLogger("jaxtsad")


def _print_version(asked: bool) -> None:
    if asked:
        import importlib.metadata

        try:
            print(f"jaxtsad {importlib.metadata.version('jaxtsad')}")
        except importlib.metadata.PackageNotFoundError:
            print("jaxtsad (not installed)")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No notes or progress; warnings and errors stay.")]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """`function` with a --quiet option, and with its errors as one message and an exit code."""

    @functools.wraps(function)
    def run(*, quiet: bool, **arguments: Any) -> None:
        try:
            with _notes_on_stderr(quiet):
                function(**arguments)
            sys.stdout.flush()
        except (InputError, TrainingError) as error:
            print(f"error: {error}", file=sys.stderr)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except BrokenPipeError:
            with contextlib.suppress(OSError, ValueError):  # Or Python complains when it flushes at exit.
                descriptor = sys.stdout.fileno()
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)

    signature = inspect.signature(function)
    option = inspect.Parameter("quiet", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Quiet)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    run.__annotations__ = {**function.__annotations__, "quiet": Quiet}
    return run


@contextlib.contextmanager
def _notes_on_stderr(quiet: bool) -> Iterator[None]:
    handler, before = logging.StreamHandler(sys.stderr), (logger.level, logger.propagate)
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.propagate = False  # Orbax gives the root logger a handler, which would repeat each note.
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]


def shows_progress() -> bool:
    return logger.isEnabledFor(logging.INFO)


def start_jax(all_cores: bool = True) -> None:
    import jaxtsad
    from jaxtsad.compilation import enable_cache

    if all_cores:
        jaxtsad.use_all_cores()
    enable_cache()
