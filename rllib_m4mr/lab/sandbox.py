"""Runs the lab in network, mount and process namespaces of its own.

The lab is the first process of its namespace, so when it ends the kernel ends all the others, and
their interfaces and files go with them. It ends as soon as a pipe from this process closes, which
also happens after `kill -9`.
"""

import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from importlib import util
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, Self, TypeVar

from rllib_m4mr.controller.frameworks.ryu_install import ryu_manager
from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.plan import LabError, LabPlan

Result = TypeVar("Result")

# An empty folder outside. Each lab mounts its own memory file system on it.
FOLDER = Path("/run/m4mr-lab")
STANDARD_ERROR = 2
UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")
DEBIAN_PACKAGES = {
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "iperf": "iperf",
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "unshare": "util-linux",
}


def missing_requirements() -> list[str]:
    """What keeps the lab from running here, each with its fix."""
    if sys.platform != "linux":
        return ["The lab needs Linux. Run it in a virtual machine."]
    missing = []
    path = _environment()["PATH"]
    packages = [name for tool, name in DEBIAN_PACKAGES.items() if not shutil.which(tool, path=path)]
    if packages:
        missing.append(f"Programs are missing. Run `apt-get install {' '.join(packages)}`.")
    if not util.find_spec("mininet"):
        missing.append("Mininet's Python package is missing. Run `pip install mininet`.")
    if not ryu_manager():
        missing.append("Ryu is missing. Run `m4mr install-ryu`.")
    if os.geteuid() != 0:
        missing.append(f"The lab needs root. Run `sudo {sys.executable} -m rllib_m4mr lab`.")
    elif not packages and not _can_isolate():
        missing.append(
            "The lab needs namespaces and /dev/net/tun. Start a container with --privileged."
        )
    return missing


def require() -> None:
    if missing := missing_requirements():
        raise InputError("\n".join(missing))


class Lab:
    """A running network with its controller. Use it in a `with` block.

    With `http_port`, the controller's page and API are also on that port of this machine's
    loopback, at `url`. 0 picks a free port.
    """

    def __init__(self, plan: LabPlan, http_port: int | None = None) -> None:
        require()
        self.url = None
        with ExitStack() as theirs:
            page = []
            if http_port is not None:
                listener = theirs.enter_context(_listen(http_port))
                port = listener.getsockname()[1]
                # The same port inside, because the controller checks the one that a request names.
                sections = plan.controller | {"http": {"port": port}}
                plan = plan.model_copy(update={"controller": sections})
                self.url, page = f"http://127.0.0.1:{port}", [listener.fileno()]
            lifeline, self._lifeline = os.pipe()
            theirs.callback(os.close, lifeline)
            calls, self._calls = Pipe()
            descriptors = [lifeline, theirs.enter_context(calls).fileno(), *page]
            # -P keeps a folder rllib_m4mr in the working directory from standing in for ours.
            inside = [sys.executable, "-P", "-m", "rllib_m4mr.lab.inside", *map(str, descriptors)]
            self._process = subprocess.Popen(
                [*UNSHARE, *inside],
                stdin=subprocess.DEVNULL,
                stdout=STANDARD_ERROR,  # What programs print must not mix with a report.
                pass_fds=descriptors,
                env=_environment(),
                start_new_session=True,  # Away from Ctrl-C. Closing the lifeline ends it.
            )
        try:
            self._ask((plan, sys.path))
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lifeline)
        self._calls.close()
        self._process.wait()

    def run(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Calls a module's function inside the lab, with the testbed as its first argument."""
        return self._ask((function, arguments))

    def shell_command(self) -> list[str]:
        """Put before a command, this runs it inside the lab."""
        pid = self._process.pid
        namespaces = f"-t {pid} -n -m --pid=/proc/{pid}/ns/pid_for_children"
        return ["nsenter", *namespaces.split(), "env", f"OVS_RUNDIR={FOLDER}"]

    def _ask(self, question: object) -> Any:
        try:
            self._calls.send(question)
            result, error = self._calls.recv()
        except (EOFError, OSError):
            raise LabError(f"The lab ended with status {self._process.wait()}.") from None
        if error:
            raise error
        return result


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Can't listen on 127.0.0.1 port {port}: {os.strerror(error.errno or 0)}. "
            "Choose another with --port."
        ) from error


def _environment() -> dict[str, str]:
    return os.environ | {"PATH": os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"}


def _can_isolate() -> bool:
    trial = [*UNSHARE, "test", "-c", "/dev/net/tun"]
    return subprocess.run(trial, capture_output=True, env=_environment()).returncode == 0
