"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import os
import pathlib
import shutil
import uuid
from collections.abc import Iterator

from jaxtsad.errors import InputError

PARTIAL_PREFIX = ".partial-"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[pathlib.Path]:
    """Yields a temporary path, with the same suffixes, that replaces `path` if the block succeeds."""
    target = pathlib.Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        yield target  # A pipe or a device such as /dev/stdout must not be renamed over.
        return
    target = target.resolve()
    partial = target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{target.name[-200:]}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
