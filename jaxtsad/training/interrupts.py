"""Putting off SIGTERM and Ctrl-C until the state can be saved."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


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
