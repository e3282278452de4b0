"""Telling a URL from a local path."""

import os
import re

from jaxtsad.errors import InputError

# One slash is enough: `pathlib.Path("gs://bucket")` drops the other. One letter is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+]+):[/\\]+(.*)", re.DOTALL)


def as_url(path: str | os.PathLike[str]) -> str | None:
    """`path` as `scheme://rest`, or None if it is local."""
    match = _URL.fullmatch(os.fspath(path))
    return f"{match[1].lower()}://{match[2].replace(os.sep, '/')}" if match else None


def check_local(path: str | os.PathLike[str]) -> None:
    """Raises `InputError` for a URL, which would otherwise become a local folder with a colon in its name."""
    if url := as_url(path):
        raise InputError(f"cannot write {url}: only models and checkpoints go to a bucket; give a local path")
