"""How a command ends when it is told to."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Python's default is to die on the spot, which leaves half-written files behind."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM, SIGHUP and Ctrl-C set, for a loop that finishes its work first."""
    stop = threading.Event()
    for ending in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(ending) is signal.SIG_IGN and ending is not signal.SIGINT:
            continue  # As under nohup.
        # A second signal could come while the first still holds the event's lock.
        signal.signal(ending, lambda *_: None if stop.is_set() else stop.set())
    return stop
