"""Makes Ctrl-C and SIGTERM end `ryu-manager` tidily.

Python raises KeyboardInterrupt in whichever green thread is running. Unless that is the main one,
or eventlet is idle, only that thread ends, and the controller runs on without it.
"""

import eventlet
import eventlet.greenthread

from rllib_m4mr.controller.frameworks.stop_signals import on_first_stop_signal

LOOK_EVERY_S = 0.1


def interrupt_main_thread_on_signals() -> None:
    """Call it from the main green thread."""
    main, heard = eventlet.getcurrent(), list[bool]()

    def pass_on() -> None:
        while not heard:
            eventlet.sleep(LOOK_EVERY_S)
        eventlet.greenthread.kill(main, KeyboardInterrupt)

    # A handler may run in the middle of eventlet, so it must not call it.
    on_first_stop_signal(lambda: heard.append(True))
    eventlet.spawn_n(pass_on)
