"""Noticing a forked process, in which JAX would wait for ever on threads that the fork left behind."""

import os
import sys

from jaxtsad.errors import InputError

_forked_from_jax = False


def _note_fork() -> None:
    global _forked_from_jax
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask without starting.
    _forked_from_jax = bool(getattr(bridge, "_backends", None))


def refuse_fork() -> None:
    """Raises `InputError` in a process that was forked after JAX had started."""
    if _forked_from_jax:
        raise InputError(
            "this process was forked after JAX had started, and JAX cannot run in it: start workers with "
            'multiprocessing.get_context("spawn"), or use joblib or Dask'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
