"""Fetching a publisher's zip file."""

import http.client
import logging
import pathlib
import shutil
import tempfile
import urllib.request
import zipfile
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from jaxtsad.atomic import PARTIAL_PREFIX
from jaxtsad.errors import InputError

logger = logging.getLogger("jaxtsad")

_TIMEOUT_SECONDS = 60


class Archive(NamedTuple):
    """A zip file with one top folder, and how the wanted paths below that folder begin."""

    url: str
    wanted: tuple[str, ...] = ("",)


def github(repository: str, *wanted: str, commit: str = "HEAD") -> Archive:
    return Archive(f"https://github.com/{repository}/archive/{commit}.zip", (*wanted, "LICENSE"))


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
            zipped.extractall(folder, members)  # It keeps every member inside `folder`.
    except (OSError, http.client.HTTPException, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot download {archive.url}: {error}") from error
    if not any(name.partition("/")[2].startswith(archive.wanted[0]) for name in members):
        raise InputError(f"{archive.url} no longer holds {archive.wanted[0]}")
