"""What every command shares: notes on stderr, exit codes, and setting JAX up."""

import contextlib
import contextvars
import errno
import functools
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxtsad import __version__
from jaxtsad.errors import InputError, TrainingError, logger

_MOST_BYTES_OF_A_SHORT_RUN = 2**28
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|bad_alloc|[Oo]ut of memory")  # As XLA and pandas say it.


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxtsad {__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No notes or progress; warnings and errors stay.")]
Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other hosts of a pod, which run the same command.")
]
_writes_outputs = contextvars.ContextVar("writes_outputs", default=True)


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

    return _with_flag(run, function, "quiet", Quiet)


def on_pods(function: Callable[..., None]) -> Callable[..., None]:
    """`function` with a --distributed option, under which a fault on one host ends the command on all."""

    @functools.wraps(function)
    def run(*, distributed: bool, **arguments: Any) -> None:
        if not distributed:
            return function(**arguments)
        from jaxtsad.runtime import compilation, hosts

        compilation.enable_cache()
        hosts.join_pod()  # Before `start_jax`, or hosts with more cores would have more devices.
        if not hosts.is_lead_host():
            _writes_outputs.set(False)
            logger.setLevel(logging.ERROR)
        with hosts.together():
            function(**arguments)

    return _with_flag(run, function, "distributed", Distributed)


def writes_outputs() -> bool:
    """False on all hosts of a pod but host 0. Unlike `is_lead_host`, it does not start JAX."""
    return _writes_outputs.get()


def write_on_every_host() -> None:
    """For a command in which each host has outputs of its own, and warns of its own input."""
    _writes_outputs.set(True)
    logger.setLevel(min(logger.level, logging.WARNING))


def _with_flag(run: Any, function: Callable[..., None], name: str, annotation: Any) -> Callable[..., None]:
    signature = inspect.signature(function)
    flag = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=annotation)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])
    run.__annotations__ = {**function.__annotations__, name: annotation}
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


def is_short(config: Any, files: Sequence[Path], entities: bool) -> bool:
    """Whether compiling for a device on each core would take longer than those devices save."""
    if entities or config["preset"] != "fast" or config["train"]["steps"]:
        return False
    return sum(file.stat().st_size for file in files if file.is_file()) < _MOST_BYTES_OF_A_SHORT_RUN


def start_jax(all_cores: bool = True) -> None:
    """A command that does not want all cores spends its time compiling, so it compiles in a cheaper way."""
    import jaxtsad
    from jaxtsad.runtime.compilation import compile_quickly, enable_cache

    if all_cores:
        jaxtsad.use_all_cores()
    else:
        compile_quickly()
    enable_cache()
