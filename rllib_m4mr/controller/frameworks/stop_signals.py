"""Handles Ctrl-C and SIGTERM once, under either framework."""

import signal
from collections.abc import Callable

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
MAX_EXIT_S = 30


def on_first_stop_signal(callback: Callable[[], None]) -> None:
    """Call a function at the first SIGINT or SIGTERM, and ignore any that follow.

    `timeout` and other supervisors send two, a moment apart. If the exit then hangs, an alarm ends
    the process after `MAX_EXIT_S`. A signal that the process already ignores stays ignored.

    Args:
        callback: Begins the exit. It runs inside the signal handler.
    """
    handled = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]

    def on_signal(*_: object) -> None:
        for number in handled:
            signal.signal(number, signal.SIG_IGN)
        signal.alarm(MAX_EXIT_S)
        callback()

    for number in handled:
        signal.signal(number, on_signal)
