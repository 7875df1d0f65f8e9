"""The first process of the lab's namespaces. `sandbox.Lab` starts it and sends it calls.

Its arguments are inherited file descriptors: the lifeline, the connection for calls, and optionally
a socket that listens for the live page. The first message on the connection is the plan, with the
caller's `sys.path`. Each later one is a function and its arguments. Every message is answered with
a pair: the result, and an error or None.
"""

import os
import socket
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.emulation.kernel import raise_priority
from rllib_m4mr.lab.emulation.programs import run_program
from rllib_m4mr.lab.plan import LabError, LabPlan
from rllib_m4mr.lab.sandbox import LAB_FOLDER


def main() -> None:
    """Builds the testbed, and answers calls until the caller goes away."""
    if os.getpid() != 1:
        sys.exit("This runs only in the lab's namespaces. Use `m4mr lab`.")
    lifeline_fd, calls_fd, *listener_fds = map(int, sys.argv[1:])
    threading.Thread(target=_exit_when_closed, args=[lifeline_fd], daemon=True).start()
    caller = Connection(calls_fd)
    try:
        _serve(caller, listener_fds)
    except (EOFError, OSError):
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _exit_when_closed(lifeline_fd: int) -> None:
    os.read(lifeline_fd, 1)  # Nothing is ever written, so this returns only at the pipe's end.
    os._exit(1)


def _serve(caller: Connection, listener_fds: list[int]) -> None:
    plan, import_path = caller.recv()
    sys.path[:] = import_path  # So that the caller's functions can be unpickled here.
    testbed = None
    error = None
    try:
        testbed = _build_testbed(plan, LAB_FOLDER, listener_fds)
    except Exception as failure:
        error = _sendable_error(failure)
    caller.send((None, error))  # After an error, the caller closes the connection.
    while True:
        function, arguments = caller.recv()
        try:
            result = function(testbed, *arguments)
        except Exception as failure:
            caller.send((None, _sendable_error(failure)))
        else:
            caller.send((result, None))


def _sendable_error(error: Exception) -> Exception:
    """Returns a plain error that can be pickled. An unexpected one is sent as its traceback."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, LabError):
        return error
    return LabError("".join(traceback.format_exception(error)))


def _build_testbed(plan: LabPlan, folder: Path, listener_fds: list[int]) -> object:
    raise_priority()
    # Imported only now, so that the imports too run at the raised priority.
    from rllib_m4mr.lab.http_proxy import start_http_proxy
    from rllib_m4mr.lab.testbed import Testbed

    folder.mkdir(exist_ok=True)
    run_program("mount", "-t", "tmpfs", "-o", "mode=700", "m4mr-lab", folder)
    run_program("ip", "link", "set", "lo", "up")
    for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR"):
        os.environ[name] = str(folder)
    testbed = Testbed(plan, folder)
    for descriptor in listener_fds:
        start_http_proxy(socket.socket(fileno=descriptor), testbed.controller.config.http.port)
    return testbed


if __name__ == "__main__":
    main()
