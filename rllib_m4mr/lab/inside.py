"""The first process of the lab's namespaces. `sandbox.Lab` starts it and sends it calls."""

import os
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.emulation.kernel import raise_priority
from rllib_m4mr.lab.emulation.programs import run
from rllib_m4mr.lab.plan import LabError, LabPlan
from rllib_m4mr.lab.sandbox import FOLDER


def main() -> None:
    if os.getpid() != 1:
        sys.exit("This runs only in the lab's namespaces. Use `m4mr lab`.")
    lifeline, calls, *page = map(int, sys.argv[1:])
    threading.Thread(target=_end_with, args=[lifeline], daemon=True).start()
    caller, testbeds = Connection(calls), []
    try:
        plan, sys.path[:] = caller.recv()
        caller.send(_outcome(lambda: testbeds.append(_build(plan, FOLDER, page))))
        while True:
            caller.send(_outcome(_call, testbeds, *caller.recv()))
    except (EOFError, OSError):
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _end_with(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


def _call(testbeds: list[Any], function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*testbeds, *arguments)


def _outcome(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*arguments), None
    except InputError as error:
        return None, InputError(str(error))
    except LabError as error:
        return None, error
    except Exception:
        return None, LabError(traceback.format_exc())


def _build(plan: LabPlan, folder: Path, page: list[int]) -> object:
    raise_priority()
    from rllib_m4mr.lab.testbed import Testbed
    from rllib_m4mr.lab.trials.lasting import forward_http

    folder.mkdir(exist_ok=True)
    run("mount", "-t", "tmpfs", "-o", "mode=700", "m4mr-lab", folder)
    run("ip", "link", "set", "lo", "up")
    for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR"):
        os.environ[name] = str(folder)
    testbed = Testbed(plan, folder)
    for descriptor in page:
        forward_http(testbed, socket.socket(fileno=descriptor))
    return testbed


if __name__ == "__main__":
    main()
