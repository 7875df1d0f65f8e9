"""Makes Ctrl-C and SIGTERM end `ryu-manager` tidily.

Python raises KeyboardInterrupt in whichever green thread is running. Unless that is the main one,
or eventlet is idle, only that thread ends, and the controller runs on without it.
"""

import signal

import eventlet
import eventlet.greenthread

LOOK_EVERY_S = 0.1


def interrupt_main_thread_on_signals() -> None:
    """Call it from the main green thread. A second signal ends the process at once."""
    main, heard = eventlet.getcurrent(), list[int]()
    kinds = [k for k in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(k) != signal.SIG_IGN]

    def hear(kind: int, _frame: object) -> None:
        heard.append(kind)  # A handler may run in the middle of eventlet, so it must not call it.
        signal.signal(kind, signal.SIG_DFL)

    def pass_on() -> None:
        while not heard:
            eventlet.sleep(LOOK_EVERY_S)
        eventlet.greenthread.kill(main, KeyboardInterrupt)

    for kind in kinds:
        signal.signal(kind, hear)
    eventlet.spawn_n(pass_on)
