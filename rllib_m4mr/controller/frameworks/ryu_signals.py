"""Makes Ctrl-C and SIGTERM end `ryu-manager` cleanly.

Python raises KeyboardInterrupt in whichever green thread is running. Unless that is the main one,
or eventlet is idle, only that thread ends, and the controller runs on without it.
"""

import eventlet
import eventlet.greenthread

from rllib_m4mr.controller.frameworks.stop_signals import on_first_stop_signal

POLL_INTERVAL_S = 0.1


def interrupt_main_thread_on_signals() -> None:
    """Make a stop signal raise KeyboardInterrupt in the main green thread, which must call this."""
    main_thread = eventlet.getcurrent()
    stop_requested = False

    def request_stop() -> None:
        # A signal handler may run in the middle of eventlet, so it must not call eventlet.
        nonlocal stop_requested
        stop_requested = True

    def interrupt_when_requested() -> None:
        while not stop_requested:
            eventlet.sleep(POLL_INTERVAL_S)
        eventlet.greenthread.kill(main_thread, KeyboardInterrupt)

    on_first_stop_signal(request_stop)
    eventlet.spawn_n(interrupt_when_requested)
