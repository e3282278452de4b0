"""Fetching a publisher's zip file."""

import hashlib
import http.client
import pathlib
import shutil
import tempfile
import types
import urllib.request
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import NamedTuple

from jaxtsad.errors import InputError, logger
from jaxtsad.storage.atomic import PARTIAL_PREFIX

_TIMEOUT_SECONDS = 60


class Archive(NamedTuple):
    """A zip file with one top folder.

    Attributes:
        wanted: how the wanted paths below that folder begin.
        checksums: the SHA-256 of the files whose bytes are known, by their paths below that folder.
            GitHub packs a commit anew for each download, so the zip file itself has no fixed bytes.
    """

    url: str
    wanted: tuple[str, ...] = ("",)
    checksums: Mapping[str, str] = types.MappingProxyType({})


def github(repository: str, *wanted: str, commit: str = "HEAD", checksums: str | None = None) -> Archive:
    """`checksums` names a file of this package, as `sha256sum` writes it."""
    lines = (resources.files(__package__) / checksums).read_text().splitlines() if checksums else []
    known = {path: checksum for checksum, path in map(str.split, lines)}
    return Archive(f"https://github.com/{repository}/archive/{commit}.zip", (*wanted, "LICENSE"), known)


def fetch(archives: Sequence[Archive], folder: pathlib.Path) -> None:
    """Makes `folder` from the archives. It appears whole or not at all."""
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} holds other files: move them, or download to another folder")
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder.parent) as scratch:
            unpacked = pathlib.Path(scratch, "unpacked")
            for archive in archives:
                _unpack(archive, pathlib.Path(scratch, "archive.zip"), unpacked)
            unpacked.replace(folder)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error


def _unpack(archive: Archive, copy: pathlib.Path, folder: pathlib.Path) -> None:
    logger.info("downloading %s", archive.url)
    try:
        with urllib.request.urlopen(archive.url, timeout=_TIMEOUT_SECONDS) as reply, copy.open("wb") as file:
            shutil.copyfileobj(reply, file)
        with zipfile.ZipFile(copy) as zipped:
            members = [
                name for name in zipped.namelist() if name.partition("/")[2].startswith(archive.wanted)
            ]
            _check(archive, zipped)
            zipped.extractall(folder, members)  # It keeps every member inside `folder`.
    except (OSError, http.client.HTTPException, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot download {archive.url}: {error}") from error
    if not any(name.partition("/")[2].startswith(archive.wanted[0]) for name in members):
        raise InputError(f"{archive.url} no longer holds {archive.wanted[0]}")


def _check(archive: Archive, zipped: zipfile.ZipFile) -> None:
    members = [(member.filename.partition("/")[2], member) for member in zipped.infolist()]
    for path, checksum in archive.checksums.items():
        found = {hashlib.sha256(zipped.read(member)).hexdigest() for own, member in members if own == path}
        if found != {checksum}:
            problem = "does not match its checksum" if found else "is missing"
            raise InputError(f"{archive.url}: {path} {problem}, so nothing was kept: download it again")
