"""The errors that jaxtsad raises on purpose, and the logger of its notes and warnings."""

import difflib
import logging
from collections.abc import Iterable

logger = logging.getLogger("jaxtsad")


class InputError(ValueError):
    """A file, array or setting that cannot be used. The message names the cause and the remedy.

    Examples:
        >>> issubclass(jaxtsad.InputError, ValueError)
        True
    """


class TrainingError(RuntimeError):
    """Training stopped before its end. The message says why, and what was kept.

    Examples:
        >>> try:
        ...     detector = jaxtsad.fit(train, checkpoint_dir="checkpoints", resume=True)
        ... except jaxtsad.TrainingError as error:
        ...     print(error)
    """


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest valid one."""
    names = list(known)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return InputError(f"unknown {kind} {name!r}: {hint}")
