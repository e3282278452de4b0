"""What every command shares: notes on stderr, exit codes, and setting JAX up."""

import contextlib
import errno
import functools
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from jaxtsad.errors import InputError, TrainingError

logger = logging.getLogger("jaxtsad")

_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|bad_alloc|[Oo]ut of memory")  # As XLA and pandas say it.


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
        except BrokenPipeError:
            _drop_stdout()
        except Exception as error:
            if (fault := _explained(error)) is None:
                raise
            if isinstance(error, OSError):
                _drop_stdout()
            with contextlib.suppress(OSError):  # It may lie on the same full disk.
                print(f"error: {fault}", file=sys.stderr, flush=True)
            raise typer.Exit(2 if isinstance(error, InputError | OSError) else 1) from None

    signature = inspect.signature(function)
    option = inspect.Parameter("quiet", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Quiet)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), option])  # type: ignore[attr-defined]
    run.__annotations__ = {**function.__annotations__, "quiet": Quiet}
    return run


def _explained(error: Exception) -> str | None:
    """The message for bad input or a fault of the machine; None for a fault of ours."""
    if isinstance(error, InputError | TrainingError):
        return str(error)
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM or _OUT_OF_MEMORY.search(str(error)):
        return "not enough memory: give fewer rows or columns, or lower score.batch_size and train.microbatch"
    if isinstance(error, OSError) and code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write {error.filename or 'to stdout'}: {error.strerror}"
    return None


def _drop_stdout() -> None:
    """Or Python complains when it flushes at exit."""
    with contextlib.suppress(OSError, ValueError):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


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
