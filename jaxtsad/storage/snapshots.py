"""A JSON header and the folder of arrays that it names.

A writer puts its arrays under a new name, and then replaces the header. That one file is the commit, so
nothing depends on a lock or on renaming a folder, and a bucket serves as well as a disk. A writer deletes
only the arrays that it has superseded or that were abandoned, so it cannot harm another writer. A reader
whose arrays vanish finds a newer header, and reads again.
"""

import contextlib
import json
import re
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from etils import epath

from jaxtsad.errors import InputError
from jaxtsad.storage.arrays import read_arrays, write_arrays
from jaxtsad.storage.locations import discard, entries, read_file, system_fault, write_file
from jaxtsad.storage.packing import checksum, join_arrays, pack, split_arrays, unpack

# Eight random digits, then the second at which the writing began. Format 1 had no second.
ARRAYS_FOLDER = re.compile(r"arrays-[0-9a-f]{8}(?:-(?P<second>\d+))?(\.orbax-checkpoint-tmp.*)?")
_JOINED = "bytes"
_ABANDONED_SECONDS = 3600
_MOST_READS = 100

T = TypeVar("T")


class Damage(Exception):
    """What is wrong with a snapshot, in words for its user."""


def write_snapshot(file: epath.Path, header: Mapping[str, Any], tree: Any) -> None:
    """Replaces the snapshot whose header is `file`. Of several hosts, only host 0 may call this."""
    name = f"arrays-{secrets.token_hex(4)}-{int(time.time())}"
    outline, arrays = pack(tree)
    stored = {"folder": name, "sha256": checksum(tree), "outline": outline}
    text = json.dumps({**header, "arrays": stored}, indent=1)
    finished_with = {name}
    try:
        write_arrays(file.parent / name, {_JOINED: join_arrays(arrays)})
        if _is_abandoned(name):
            raise TimeoutError("writing took over an hour")
        finished_with.add(_arrays_in_use(file))
        write_file(file, text.encode())
    finally:
        with contextlib.suppress(Exception):  # The next save tidies what this one could not.
            discard_arrays(file, lambda other: other in finished_with or _is_abandoned(other))


def discard_arrays(file: epath.Path, unwanted: Callable[[str], bool]) -> None:
    """Deletes the `unwanted` folders of arrays beside the header `file`, but never the one that it names."""
    folders = [entry for entry in entries(file.parent) if ARRAYS_FOLDER.fullmatch(entry.name)]
    in_use = _arrays_in_use(file)
    for folder in folders:
        if folder.name != in_use and unwanted(folder.name):
            discard(folder)


def _arrays_in_use(file: epath.Path) -> str:
    try:
        return json.loads(read_file(file) or b"")["arrays"]["folder"]
    except (ValueError, LookupError, TypeError):
        return ""


def _is_abandoned(name: str) -> bool:
    match = ARRAYS_FOLDER.fullmatch(name)
    return match is not None and time.time() - int(match["second"] or 0) > _ABANDONED_SECONDS


def read_snapshot(file: epath.Path, interpret: Callable[[Any], T]) -> T:
    """What `interpret` makes of the header, which is None if absent. It may call `read_tree`."""
    text = read_file(file)
    for _ in range(_MOST_READS):
        try:
            return interpret(_parse(file, text))
        except Exception:
            earlier, text = text, read_file(file)
            if text == earlier:
                raise
    raise TimeoutError("it is replaced faster than it can be read")


def _parse(file: epath.Path, text: bytes | None) -> Any:
    try:
        return None if text is None else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Damage(f"{file.name} is cut short or is not JSON") from error


def read_tree(folder: epath.Path, header: Mapping[str, Any]) -> Any:
    """The tree that was written with `header`."""
    stored = header["arrays"]
    if not ARRAYS_FOLDER.fullmatch(name := stored["folder"]):
        raise Damage("its arrays lie outside it")
    with naming_damage(name):
        arrays = read_arrays(folder / name)
        if _JOINED in arrays:  # Format 1 kept them apart.
            arrays = split_arrays(stored["outline"], arrays[_JOINED])
        tree = unpack(stored["outline"], arrays)
    if checksum(tree) != stored["sha256"]:
        raise Damage(f"the values in {name} differ from those that were saved")
    return tree


@contextlib.contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Raises `Damage` if the arrays in the folder `name` are at fault, and not the system."""
    try:
        yield
    except Exception as error:  # Orbax and TensorStore report damage with many types.
        if system_fault(error) or isinstance(error, MemoryError):
            raise
        state = "missing" if isinstance(error, FileNotFoundError) else "cut short, altered or missing"
        raise Damage(f"files of {name} are {state}") from error


@contextlib.contextmanager
def explaining(what: str, remedy: str) -> Iterator[None]:
    """Turns a failure to read `what` into an `InputError` with its cause. Only damage gets the `remedy`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Damage as error:
        raise InputError(f"{what} is damaged ({error}): {remedy}") from error
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{what} is damaged (an entry is missing or wrong: {error}): {remedy}") from error
    except Exception as error:
        raise InputError(f"cannot read {what}: {system_fault(error) or error}") from error
