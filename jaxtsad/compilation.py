"""Keeping compiled programs between processes."""

import os
import pathlib

import jax


def cache_home() -> pathlib.Path:
    """Where jaxtsad keeps what it can make again."""
    base = os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache"
    return pathlib.Path(base) / "jaxtsad"


def enable_cache() -> None:
    """Turns on JAX's persistent compilation cache, in `JAX_COMPILATION_CACHE_DIR` if that is set."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = cache_home() / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs time, not results.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
