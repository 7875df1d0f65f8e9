"""Hears Ctrl-C and SIGTERM once, under either framework."""

import signal
from collections.abc import Callable

MAX_EXIT_S = 30


def on_first_stop_signal(react: Callable[[], None]) -> None:
    """Later ones are ignored: `timeout` and other supervisors send two, a moment apart.

    An alarm ends an exit that hangs.
    """
    kinds = [k for k in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(k) != signal.SIG_IGN]

    def hear(*_: object) -> None:
        for kind in kinds:
            signal.signal(kind, signal.SIG_IGN)
        signal.alarm(MAX_EXIT_S)
        react()

    for kind in kinds:
        signal.signal(kind, hear)
