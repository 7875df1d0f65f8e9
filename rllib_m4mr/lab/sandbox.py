"""Runs the lab in network, mount and process namespaces of its own.

The lab is the first process of its namespace, so when it ends the kernel ends all the others, and
their interfaces and files go with them. It ends as soon as the *lifeline* closes. That is a pipe
from this process, so it also closes after `kill -9`.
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

from rllib_m4mr.controller.frameworks.ryu_install import find_ryu_manager
from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.plan import LabError, LabPlan

Result = TypeVar("Result")

# Seen from outside, this is an empty folder. Each lab mounts its own memory file system on it.
LAB_FOLDER = Path("/run/m4mr-lab")
STDERR_FD = 2
UNSHARE_COMMAND = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")
# Each program that the lab needs, and the package that has it.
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
    """Returns what keeps the lab from running on this machine, each with its fix."""
    if sys.platform != "linux":
        return ["The lab needs Linux. Run it in a virtual machine."]
    missing = []
    search_path = _environment_with_sbin()["PATH"]
    packages = [
        package
        for program, package in DEBIAN_PACKAGES.items()
        if not shutil.which(program, path=search_path)
    ]
    if packages:
        missing.append(f"Programs are missing. Run `apt-get install {' '.join(packages)}`.")
    if not util.find_spec("mininet"):
        missing.append("Mininet's Python package is missing. Run `pip install mininet`.")
    if not find_ryu_manager():
        missing.append("Ryu is missing. Run `m4mr install-ryu`.")
    if os.geteuid() != 0:
        missing.append(f"The lab needs root. Run `sudo {sys.executable} -m rllib_m4mr lab`.")
    elif not packages and not _can_isolate():
        missing.append(
            "The lab needs namespaces and /dev/net/tun. Start a container with --privileged."
        )
    return missing


def check_requirements() -> None:
    """Raises `InputError`, with the fixes, if the lab can't run on this machine."""
    if missing := missing_requirements():
        raise InputError("\n".join(missing))


class Lab:
    """A running emulated network with its controller. Use it in a `with` block.

    The constructor returns once the controller is ready to route.

    Args:
        plan: What to build.
        http_port: A port of this machine's loopback, on which to serve the controller's page and
            API. 0 picks a free port. With None they can be reached only inside the lab.

    Attributes:
        url: The address of that page, or None.

    Raises:
        InputError: If the plan is bad, the port is taken, or the machine lacks a requirement.
        LabError: If the lab fails to start.
    """

    def __init__(self, plan: LabPlan, http_port: int | None = None) -> None:
        check_requirements()
        self.url = None
        # What the lab's process inherits is closed here once it has started.
        with ExitStack() as inherited:
            listener_fds = []
            if http_port is not None:
                listener = inherited.enter_context(_listen(http_port))
                listener_fds.append(listener.fileno())
                _, port = listener.getsockname()
                self.url = f"http://127.0.0.1:{port}"
                # The same port inside, because the controller checks the one that a request names.
                sections = plan.controller | {"http": {"port": port}}
                plan = plan.model_copy(update={"controller": sections})
            inner_lifeline, self._lifeline = os.pipe()
            inherited.callback(os.close, inner_lifeline)
            inner_calls, self._calls = Pipe()
            inherited.enter_context(inner_calls)
            self._process = _start_inside([inner_lifeline, inner_calls.fileno(), *listener_fds])
        try:
            self._exchange((plan, sys.path))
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
        """Calls a function inside the lab.

        Args:
            function: A function at the top level of a module, since it is pickled by name. Its
                first argument is the `Testbed`.
            *arguments: Its other arguments.

        Returns:
            What the function returned.

        Raises:
            InputError: If the function raised one.
            LabError: If it raised anything else, or the lab has ended.
        """
        return self._exchange((function, arguments))

    def shell_command(self) -> list[str]:
        """Returns the words to put before a command so that it runs inside the lab."""
        pid = self._process.pid
        namespaces = ["-t", str(pid), "-n", "-m", f"--pid=/proc/{pid}/ns/pid_for_children"]
        return ["nsenter", *namespaces, "env", f"OVS_RUNDIR={LAB_FOLDER}"]

    def _exchange(self, message: object) -> Any:
        """Sends a message to the lab's process, and returns its result or raises its error."""
        try:
            self._calls.send(message)
            result, error = self._calls.recv()
        except (EOFError, OSError):
            raise LabError(f"The lab ended with status {self._process.wait()}.") from None
        if error:
            raise error
        return result


def _start_inside(descriptors: list[int]) -> subprocess.Popen[bytes]:
    """Starts `lab.inside` in new namespaces, and hands it these file descriptors."""
    # -P keeps a folder rllib_m4mr in the working directory from standing in for this package.
    python = [sys.executable, "-P", "-m", "rllib_m4mr.lab.inside"]
    return subprocess.Popen(
        [*UNSHARE_COMMAND, *python, *map(str, descriptors)],
        stdin=subprocess.DEVNULL,
        stdout=STDERR_FD,  # What programs print must not mix with a report.
        pass_fds=descriptors,
        env=_environment_with_sbin(),
        start_new_session=True,  # Ctrl-C does not reach it. Closing the lifeline ends it.
    )


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Can't listen on 127.0.0.1 port {port}: {os.strerror(error.errno or 0)}. "
            "Choose another with --port."
        ) from error


def _environment_with_sbin() -> dict[str, str]:
    return os.environ | {"PATH": os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"}


def _can_isolate() -> bool:
    """Returns whether namespaces can be made here, and have the device for tap interfaces."""
    command = [*UNSHARE_COMMAND, "test", "-c", "/dev/net/tun"]
    result = subprocess.run(command, capture_output=True, env=_environment_with_sbin())
    return result.returncode == 0
