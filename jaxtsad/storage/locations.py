"""Folders on a disk or in a bucket, through `etils.epath`."""

import contextlib
import errno
import os
import pathlib
import secrets
import time
from collections.abc import Iterator

from etils import epath
from etils.epath import backend, gpath

from jaxtsad.errors import InputError
from jaxtsad.runtime.hosts import exchange, is_lead_host, together
from jaxtsad.storage.atomic import PARTIAL_PREFIX, make_folder, replacing
from jaxtsad.storage.urls import as_url

# By scheme: fsspec's name for it, and the extra that installs its client.
_BUCKETS = {"gs": "gcs", "s3": "s3"}
_PROBE_SECONDS = 10  # A network file system may show a new file late.
_SYSTEM_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO, errno.EMFILE)


class _BucketPath(gpath.PosixGPath):
    """Always goes through fsspec. Wherever TensorFlow is installed, etils would hand it to that instead."""

    @property
    def _backend(self) -> backend.Backend:
        return backend.fsspec_backend if self._uri_scheme else backend.os_backend


def locate(path: str | os.PathLike[str]) -> epath.Path:
    """An absolute path, or a bucket's. Raises `InputError` for a scheme that cannot be served."""
    url = as_url(path)
    if url is None:
        return epath.Path(pathlib.Path(path).absolute())
    scheme, _, rest = url.partition("://")
    if scheme not in _BUCKETS or not rest:
        raise InputError(f"cannot use {url}: give a local path, gs://BUCKET/FOLDER or s3://BUCKET/FOLDER")
    import fsspec

    try:
        fsspec.get_filesystem_class(_BUCKETS[scheme])
    except ImportError as error:
        raise InputError(f"cannot use {url}: pip install 'jaxtsad[{_BUCKETS[scheme]}]' first") from error
    return _BucketPath(url)


def in_bucket(path: epath.Path) -> bool:
    return as_url(path) is not None


def _forget_listings(path: epath.Path) -> None:
    """A bucket's client remembers what it has listed, and would miss what other processes write."""
    if filesystem := getattr(getattr(path, "_backend", None), "fs", None):
        filesystem(path).invalidate_cache()


def entries(folder: epath.Path) -> list[epath.Path]:
    """What the folder holds now; nothing, if there is no such folder."""
    _forget_listings(folder)
    if not folder.exists():
        return []
    return [entry for entry in folder.iterdir() if entry != folder]  # A bucket may list its placeholder.


def files(folder: epath.Path) -> Iterator[epath.Path]:
    """The files at any depth."""
    for entry in entries(folder):
        yield from files(entry) if entry.is_dir() else [entry]


def read_file(path: epath.Path) -> bytes | None:
    """The bytes, or None if there is no such file."""
    _forget_listings(path)
    with contextlib.suppress(OSError):  # Over a network, a read fails if the file is replaced meanwhile.
        return path.read_bytes()
    _forget_listings(path)
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return path.read_bytes()
    return None


def write_file(path: epath.Path, content: bytes) -> None:
    """Readers get the old bytes or the new. In a bucket, an object appears only when its upload ends."""
    if in_bucket(path):
        path.write_bytes(content)
    else:
        with replacing(path) as partial:
            partial.write_bytes(content)


def discard(path: epath.Path) -> None:
    """Deletes what nothing refers to. A failure here costs only room, so it is passed over."""
    with contextlib.suppress(Exception):
        _forget_listings(path)
        path.rmtree()


def system_fault(error: BaseException | None) -> str | None:
    """The system's words for the fault behind `error`, such as a full disk, if there is one."""
    while error is not None:
        if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
            return error.strerror or str(error)
        for words in map(os.strerror, _SYSTEM_FAULTS):
            if words in str(error):  # TensorStore quotes them in a ValueError.
                return words
        error = error.__cause__
    return None


@contextlib.contextmanager
def failing_as(what: str) -> Iterator[None]:
    """Turns a fault of the storage, whose clients raise many types, into one `InputError`."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        fault = system_fault(error)
        if isinstance(error, InputError) and not fault:
            raise
        raise InputError(f"{what}: {fault or ' '.join(str(error).split())}") from error


def check_shared(folder: epath.Path) -> None:
    """Raises `InputError` on all hosts unless each sees what host 0 writes into `folder`."""
    names = exchange(f"{PARTIAL_PREFIX}{secrets.token_hex(4)}-probe")
    if len(names) == 1:
        return
    probe = folder / names[0]
    try:
        with together(), failing_as(f"cannot write to {folder}"):
            if is_lead_host():
                if not in_bucket(folder):
                    make_folder(folder)
                probe.write_bytes(b"")
        with together(), failing_as(f"cannot read {folder}"):
            deadline = time.monotonic() + _PROBE_SECONDS
            while probe not in entries(folder):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{folder} is not shared with host 0: give a folder on a shared disk, or in a bucket"
                    )
                time.sleep(0.2)
    finally:
        if is_lead_host():
            discard(probe)
