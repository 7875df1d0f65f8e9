"""Makes SIGTERM, which Slurm and Kubernetes send, end training as Ctrl-C does.

Python runs signal handlers only in the main thread, so in any other these blocks do nothing.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# `timeout` and other supervisors send their signal twice, a moment apart.
REPEATED_SIGNAL_S = 1.0


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Makes SIGTERM raise `KeyboardInterrupt` within the block."""
    with _handling(signal.SIGTERM, signal.default_int_handler):
        yield


@contextmanager
def stopping_on_signal(request_stop: Callable[[], None]) -> Iterator[None]:
    """Makes the first Ctrl-C or SIGTERM ask for a tidy stop, and a later one end the block at once.

    Args:
        request_stop: Called on the first signal. It should only set a flag.

    Raises:
        KeyboardInterrupt: On a signal more than `REPEATED_SIGNAL_S` after the first.
    """
    first_signal_at = math.inf

    def on_signal(*_: object) -> None:
        nonlocal first_signal_at
        first_signal_at = min(first_signal_at, time.monotonic())
        if time.monotonic() - first_signal_at > REPEATED_SIGNAL_S:
            raise KeyboardInterrupt
        request_stop()

    with _handling(signal.SIGINT, on_signal), _handling(signal.SIGTERM, on_signal):
        yield


def handles_sigterm() -> bool:
    """Returns whether this is the main thread, and the program has its own handler for SIGTERM."""
    handler = signal.getsignal(signal.SIGTERM)
    is_rays = str(getattr(handler, "__module__", "")).startswith("ray.")
    return _is_main_thread() and callable(handler) and not is_rays


@contextmanager
def _handling(signal_number: int, handler: Callable[..., Any]) -> Iterator[None]:
    if not _is_main_thread():
        yield
        return
    previous_handler = signal.signal(signal_number, handler)
    try:
        yield
    finally:
        # It is None if Python did not install it.
        signal.signal(signal_number, previous_handler or signal.SIG_DFL)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
