"""Spending less time on compilation: keeping programs between processes, and optimising them less."""

import contextlib
import os
import pathlib

import jax

_MOST_CACHE_BYTES = 2**30
_NO_UNROLLING = "xla_cpu_disable_loop_unrolling"


def cache_home() -> pathlib.Path:
    """Where jaxtsad keeps what it can make again."""
    base = os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache"
    return pathlib.Path(base) / "jaxtsad"


def enable_cache() -> None:
    """Turns on JAX's persistent compilation cache, in `JAX_COMPILATION_CACHE_DIR` if that is set.

    Otherwise the cache is jaxtsad's own, and is first cut to 1 GiB.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = cache_home() / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _trim(folder)
        except OSError:
            return  # A read-only home costs time, not results.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def compile_quickly() -> None:
    """Stops XLA from unrolling a CPU's loops, which is slow to compile and gains the default nothing.

    It must come before any other use of JAX. XLA takes this option only from the environment.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={_NO_UNROLLING}".strip()


def _trim(folder: pathlib.Path) -> None:
    """Deletes the programs that were used longest ago.

    JAX's own limit lists the folder under a lock for each new program, and fails on entries made without it.
    """
    entries = []
    for file in folder.iterdir():
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = file.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        total += size
        if total > _MOST_CACHE_BYTES:
            with contextlib.suppress(OSError):
                file.unlink()
