"""Writing a file so that readers see the old one or the new one, never a part."""

import contextlib
import errno
import os
import pathlib
import shutil
import uuid
from collections.abc import Iterator

from jaxtsad.errors import InputError
from jaxtsad.storage.urls import check_local

PARTIAL_PREFIX = ".partial-"


def sync(path: str | os.PathLike[str]) -> None:
    """Waits until a file's bytes, or a folder's list of names, would outlast a power cut."""
    is_folder = os.path.isdir(path)
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows and some network file systems cannot sync a folder.
        if not is_folder or error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise


def make_folder(path: str | os.PathLike[str]) -> None:
    """Makes a folder and its parents, durably."""
    folder = pathlib.Path(path).absolute()
    new = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for place in new:
        sync(place.parent)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[pathlib.Path]:
    """Yields a temporary path, with the same suffixes, that replaces `path` if the block succeeds."""
    check_local(path)
    target = pathlib.Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if target.exists() and not target.is_file():
        yield target  # A pipe or a device such as /dev/stdout must not be renamed over.
        return
    target = target.resolve()
    partial = target.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:8]}-{target.name[-200:]}")
    try:
        make_folder(target.parent)
        yield partial
        sync(partial)
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
        sync(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
