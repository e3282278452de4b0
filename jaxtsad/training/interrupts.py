"""Putting off SIGTERM and Ctrl-C until the state can be saved."""

import contextlib
import itertools
import signal
import threading
from collections.abc import Iterator
from typing import Any

from jax.experimental import multihost_utils

from jaxtsad.runtime.hosts import exchange

_questions = itertools.count()


@contextlib.contextmanager
def deferred_signals(enabled: bool) -> Iterator[threading.Event]:
    """Yields an event that the first signal sets. A second signal has its usual effect."""
    asked = threading.Event()
    usual: dict[signal.Signals, Any] = {}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def note(*_: Any) -> None:
        asked.set()
        restore()

    if enabled and threading.current_thread() is threading.main_thread():
        usual.update({number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)})
    try:
        yield asked
    finally:
        restore()


def stop_wanted(asked: threading.Event) -> bool:
    """Whether any host has had a signal. All hosts must ask together."""
    # From `jax.distributed.initialize` until `deferred_signals`, JAX catches SIGTERM and only notes it.
    with contextlib.suppress(RuntimeError):  # Its preemption service may be switched off.
        if multihost_utils.reached_preemption_sync_point(next(_questions)):
            asked.set()
    return any(exchange(asked.is_set()))
