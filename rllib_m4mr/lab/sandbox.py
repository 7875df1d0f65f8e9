"""Runs the lab in network, mount and process namespaces of its own.

The lab is the first process of its namespace, so when it ends the kernel ends all the others, and
their interfaces and files go with them. It ends as soon as a pipe from this process closes, which
also happens after `kill -9`.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib import util
from typing import Any

from rllib_m4mr.controller.install import ryu_manager
from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.plan import LabError, Plan

UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")
DEBIAN_PACKAGES = {
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "ip": "iproute2",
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


def run_lab(plan: Plan) -> dict[str, Any]:
    """Plays the plan's scenario and returns its report."""
    if missing := missing_requirements():
        raise InputError("\n".join(missing))
    their_end, our_end = os.pipe()
    # -P keeps a folder called rllib_m4mr in the working directory from standing in for ours.
    command = [*UNSHARE, sys.executable, "-P", "-m", "rllib_m4mr.lab.inside", str(their_end)]
    # In a session of its own, the lab doesn't get the terminal's Ctrl-C. Closing the pipe ends it.
    with (
        subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            pass_fds=[their_end],
            env=_environment(),
            start_new_session=True,
        ) as lab,
        os.fdopen(our_end, "w") as lifeline,
    ):
        os.close(their_end)
        assert lab.stdout is not None
        try:
            print(plan.model_dump_json(), file=lifeline, flush=True)
            output = lab.stdout.read()
        finally:
            lifeline.close()
            lab.wait()
    if not output:
        raise LabError(f"The lab ended with status {lab.returncode} and no report.")
    outcome = json.loads(output)
    if "report" not in outcome:
        raise (InputError if outcome["bad_input"] else LabError)(outcome["error"])
    return outcome["report"]


def _environment() -> dict[str, str]:
    return os.environ | {"PATH": os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"}


def _can_isolate() -> bool:
    trial = [*UNSHARE, "test", "-c", "/dev/net/tun"]
    return subprocess.run(trial, capture_output=True, env=_environment()).returncode == 0
