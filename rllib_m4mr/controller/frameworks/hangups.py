"""Turns SIGHUP into a call from an ordinary thread, under either framework."""

import logging
import signal
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.1


class HangupWatcher:
    """Catches SIGHUP from the moment that it is created, which must be in the main thread.

    Signals that come before `start`, or during a call, lead to one further call.
    """

    def __init__(self) -> None:
        self._is_pending = False
        signal.signal(signal.SIGHUP, self._on_signal)

    def start(self, callback: Callable[[], None]) -> None:
        """Call a function after each signal, in a thread of the watcher's own."""
        threading.Thread(target=self._watch, args=[callback], daemon=True).start()

    def _on_signal(self, *_: object) -> None:
        # A signal handler may run in the middle of eventlet, or with any lock held.
        self._is_pending = True

    def _watch(self, callback: Callable[[], None]) -> None:
        while True:
            time.sleep(POLL_INTERVAL_S)
            if self._is_pending:
                self._is_pending = False
                try:
                    callback()
                except Exception:
                    log.exception("Reloading met a fault in the controller, which carries on.")
