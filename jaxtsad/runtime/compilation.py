"""Spending less time on compilation: keeping programs between processes, and optimising them less."""

import contextlib
import os
import pathlib

import jax
import jaxlib

_MOST_CACHE_BYTES = 2**30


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
    """Compiles a CPU's programs in a cheaper way, which costs the default detector no speed.

    XLA then unrolls no loops, and uses its older code generator where it still has that. This must come
    before any other use of JAX, since XLA takes these options from the environment.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = {"xla_backend_extra_options": "xla_cpu_disable_loop_unrolling"}
    if jaxlib.__version__.startswith("0.10."):  # XLA aborts on an option that it has dropped.
        wanted["xla_cpu_use_fusion_emitters"] = "false"
    added = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()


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
