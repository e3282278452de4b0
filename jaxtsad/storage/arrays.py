"""NumPy arrays in an Orbax checkpoint, written by host 0 alone and read by any host alone.

Orbax's handler is used without its checkpointer, which would rename a folder and wait for every host. It
sees local folders only: a bucket's files are copied through `epath`, so that one client serves all.
"""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from etils import epath

from jaxtsad.storage.atomic import make_folder, sync
from jaxtsad.storage.locations import files, in_bucket


@contextlib.contextmanager
def _handler() -> Iterator[tuple[Any, Any]]:
    import orbax.checkpoint as ocp  # It takes a second to import.

    alone = ocp.options.MultiprocessingOptions(jax.process_index(), {jax.process_index()})
    with contextlib.closing(ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)) as handler:
        try:
            yield ocp, handler
        except Exception:
            _silence_stragglers()
            raise


@functools.cache
def _silence_stragglers() -> None:
    """After one array fails, Orbax closes its event loop, and each other array would print a traceback."""
    usual = sys.unraisablehook

    def hook(report: Any) -> None:
        if report.object is not None or str(report.exc_value) != "Event loop is closed":
            usual(report)

    sys.unraisablehook = hook


def write_arrays(folder: epath.Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Writes a new folder, and returns when it is durable."""
    if in_bucket(folder):
        with tempfile.TemporaryDirectory(prefix="jaxtsad-") as staged:
            write_arrays(epath.Path(staged), arrays)
            _copy(epath.Path(staged), folder)
        return
    make_folder(folder)
    with _handler() as (ocp, handler):
        handler.save(folder, args=ocp.args.PyTreeSave(dict(arrays)))
        handler.finalize(folder)
    (folder / "commit_success.txt").write_text("")  # Orbax's own readers look for it in a bucket.
    for parent, _, names in os.walk(folder, topdown=False):
        for name in names:
            sync(os.path.join(parent, name))
        sync(parent)


def read_arrays(folder: epath.Path) -> dict[str, np.ndarray]:
    """The arrays, whatever devices they were saved from. What cannot be read raises `OSError`."""
    if in_bucket(folder):
        with tempfile.TemporaryDirectory(prefix="jaxtsad-") as staged:
            _copy(folder, epath.Path(staged))
            return read_arrays(epath.Path(staged))
    found = list(files(folder))
    if not found:
        raise FileNotFoundError(folder)
    for file in found:  # Orbax would take a file that it may not open for one that is absent.
        file.open("rb").close()
    with _handler() as (ocp, handler):
        as_numpy = {name: ocp.RestoreArgs(restore_type=np.ndarray) for name in handler.metadata(folder).tree}
        return dict(handler.restore(folder, args=ocp.args.PyTreeRestore(restore_args=as_numpy)))


def _copy(source: epath.Path, target: epath.Path) -> None:
    try:
        for file in files(source):
            copy = target.joinpath(*file.parts[len(source.parts) :])
            if not in_bucket(copy):
                copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
    except (OSError, MemoryError):
        raise
    except Exception as error:  # A client's own errors must not pass for damage.
        raise OSError(str(error)) from error
