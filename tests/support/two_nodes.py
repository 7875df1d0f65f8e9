"""A Ray cluster of two one-core nodes, started with the commands of docs/clusters.md.

Each node has its own network, mount, process and host-name namespaces. One cable joins the two, and
neither has a route elsewhere. They share the installed software, but not /tmp, /dev/shm, their
homes or the head's working folder.

    with two_nodes(tmp_path) as cluster:
        (cluster.folder / "grid.yaml").write_text(...)
        driver = cluster.head.start(f"m4mr sweep grid.yaml --address {ADDRESS} --out out")
        ...  # Watch cluster.folder / "out".
        cluster.second.kill()
        driver.process.terminate()
        assert driver.wait() == 130, driver.output
"""

import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from support.needs import need
from support.paths import ROOT

# The head's host name is the page's placeholder, so that its commands run unchanged.
ADDRESS = "HEAD:6379"
IP_OF_HOST = {"HEAD": "10.77.0.1", "second": "10.77.0.2"}
NAMESPACES = ["--net", "--mount", "--uts", "--pid"]
HOME = "/tmp/home"
NODE_ENVIRONMENT = {
    "HOME": HOME,
    "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    "PYTHONUNBUFFERED": "1",
    "RAY_OVERRIDE_RESOURCES": '{"CPU": 1, "TPU": 0}',
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",
    "RAY_raylet_start_wait_time_s": "300",  # A busy machine can take over the default 30 s.
    # So that a dead node is noticed in seconds.
    "RAY_health_check_initial_delay_ms": "0",
    "RAY_health_check_period_ms": "500",
}


def page_commands(heading):
    """The blocks of shell commands in one section of docs/clusters.md."""
    page = (ROOT / "docs" / "clusters.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^```sh\n(.*?)^```", section, re.S | re.M)


class Command:
    """A command that is running on a node."""

    def __init__(self, launcher, log):
        self._launcher = launcher
        self._log = log

    @property
    def process(self):
        """Its `psutil.Process`, to signal or to pause."""
        while not (children := self._launcher.children()):
            assert self.poll() is None, self.output
            time.sleep(0.01)
        return children[0]

    @property
    def output(self):
        """All that it has printed so far."""
        return self._log.read_text()

    def poll(self):
        """Its exit code, or None while it runs."""
        # nsenter stops itself when its child is paused, and must be woken too.
        with suppress(psutil.NoSuchProcess):
            if self._launcher.status() == psutil.STATUS_STOPPED:
                statuses = [child.status() for child in self._launcher.children()]
                if psutil.STATUS_STOPPED not in statuses:
                    self._launcher.resume()
        return self._launcher.poll()

    def wait(self):
        while (code := self.poll()) is None:
            time.sleep(0.05)
        return code


class Node:
    """One machine. Its commands run in `folder`, and all end when the node does."""

    def __init__(self, host, scratch, folder=None):
        self.host = host
        self.folder = folder or HOME
        self._scratch = scratch / f"node-{host}"
        self._commands = []
        (self._scratch / "tmp").mkdir(parents=True)
        # The script ends when its input closes, so the node never outlives this process.
        script = f"{self._mounts(scratch, folder)}\necho ready\nread -r"
        unshare = ["unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._holder = psutil.Popen([*unshare, "bash", "-ec", script], **pipes)
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = self._holder.children()[0].pid
        # While this is open the cable stays, so that a dead node refuses connections at once.
        self._network = os.open(f"/proc/{self.pid}/ns/net", os.O_RDONLY)

    def _mounts(self, scratch, folder):
        hosts = self._scratch / "hosts"
        lines = [f"{ip} {host}" for host, ip in IP_OF_HOST.items()]
        hosts.write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))
        tmp = shlex.quote(str(self._scratch / "tmp"))
        commands = [
            f"hostname {self.host}",
            "ip link set lo up",
            f"mount --bind {shlex.quote(str(hosts))} /etc/hosts",
            "mount -t tmpfs -o size=100% none /dev/shm",
            f"mount -t tmpfs none {tmp}",
        ]
        kept = [ROOT, sys.prefix, sys.base_prefix, os.environ.get("NUMBA_CACHE_DIR"), folder]
        for path in (Path(each).resolve() for each in kept if each):
            if path.is_relative_to("/tmp"):
                inside = shlex.quote(str(self._scratch / "tmp" / path.relative_to("/tmp")))
                commands += [
                    f"mkdir -p {inside}",
                    f"mount --bind {shlex.quote(str(path))} {inside}",
                ]
        commands.append(f"mount --rbind {tmp} /tmp")
        if not folder and not scratch.is_relative_to("/tmp"):
            commands.append(f"mount -t tmpfs none {shlex.quote(str(scratch))}")
        # With this file, Ray asks no cloud metadata service: see docs/sweeps.md.
        commands += [f"mkdir {HOME}", f"echo 'max_workers: 0' > {HOME}/ray_bootstrap_config.yaml"]
        return "\n".join(commands)

    def start(self, script, **variables):
        """Starts shell commands. If there is only one, it is the `process` of the result."""
        log = self._scratch / f"command-{len(self._commands)}.log"
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("RAY_", "TMPDIR")) and not name.lower().endswith("_proxy")
        }
        enter = ["nsenter", "--target", str(self.pid), *NAMESPACES]
        with log.open("w") as output:
            launcher = psutil.Popen(
                [*enter, "env", f"--chdir={self.folder}", "bash", "-ec", script.strip()],
                env=inherited | NODE_ENVIRONMENT | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        self._commands.append(launcher)
        return Command(launcher, log)

    def run(self, script, **variables):
        """Runs shell commands, which must succeed, and returns what they printed."""
        command = self.start(script, **variables)
        assert command.wait() == 0, command.output
        return command.output

    def kill(self):
        """Kills every process on the node."""
        self._holder.stdin.close()
        for launcher in self._commands:
            if launcher.poll() is None:
                launcher.resume()  # The namespace lasts until each has collected its child.
        for process in (*self._commands, self._holder):
            process.wait()

    def close(self):
        self.kill()
        self._holder.stdout.close()
        os.close(self._network)


@dataclass
class Cluster:
    """The two nodes, and the head's working folder, which only it and the test can see."""

    head: Node
    second: Node
    folder: Path


@contextmanager
def two_machines(scratch):
    """The two nodes and their cable, with nothing running. `scratch` is an empty folder."""
    can_unshare = os.geteuid() == 0 and not subprocess.call(["unshare", *NAMESPACES, "-f", "true"])
    need(can_unshare, "Two nodes need root, and namespaces.")
    folder = scratch.resolve() / "head"
    folder.mkdir()
    with ExitStack() as nodes:
        head = Node("HEAD", folder.parent, folder)
        nodes.callback(head.close)
        second = Node("second", folder.parent)
        nodes.callback(second.close)
        in_head_network = ["nsenter", "--target", str(head.pid), "--net"]
        cable = f"ip link add eth0 type veth peer name eth0 netns {second.pid}"
        subprocess.run([*in_head_network, *cable.split()], check=True)
        for node in (head, second):
            node.run(f"ip address add {IP_OF_HOST[node.host]}/24 dev eth0; ip link set eth0 up")
        yield Cluster(head, second, folder)


@contextmanager
def two_nodes(scratch, dashboard=True):
    """The two nodes with Ray running, at `ADDRESS`. `scratch` is an empty folder."""
    on_head, on_others, _ = page_commands("Starting a cluster")
    if not dashboard:  # It is a dozen processes.
        on_head = on_head.replace("--head", "--head --include-dashboard=false")
    with two_machines(scratch) as cluster:
        printed = cluster.head.run(on_head)
        token = re.search(r"^[0-9a-f]{32,}$", printed, re.M)[0]
        cluster.second.run(re.sub(r"\bTOKEN\b", token, on_others))
        yield cluster
