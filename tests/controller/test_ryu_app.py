"""The real `ryu-manager` and `m4mr controller`, with no switches. tests/lab adds them."""

import hashlib
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from rllib_m4mr.controller.frameworks import ryu_install
from rllib_m4mr.routing.policy import PACKAGED_POLICY
from support.needs import need
from support.web import request

pytestmark = pytest.mark.ryu
on_both_frameworks = pytest.mark.parametrize("framework", ["ryu", "os-ken"])


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def controller(framework, folder, settings, policy="", ports=None):
    command = [sys.executable, "-m", "rllib_m4mr", "controller"]
    if framework == "ryu":
        need(ryu_install.find_ryu_manager(), "Ryu is missing. Run `m4mr install-ryu`.")
        command = [ryu_install.find_ryu_manager(), "rllib_m4mr.ryu_app"]
    ports = ports or free_ports()
    config = folder / "controller.yaml"
    config.write_text(f"openflow: {{port: {ports[0]}}}\nhttp: {{port: {ports[1]}}}\n{settings}")
    with subprocess.Popen(
        command,
        env=os.environ
        | {"M4MR_CONFIG": str(config), "M4MR_POLICY": str(policy), "TMPDIR": str(folder)},
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.ports = ports
        process.ask = partial(request, ports[1])
        try:
            yield process
        finally:
            process.kill()


def wait_until_ready(process):
    while True:
        assert process.poll() is None, process.stderr.read()
        with suppress(ConnectionError):
            _, status = process.ask("GET", "/api/status")
            if status["ready"]:
                return status
        time.sleep(0.1)


@on_both_frameworks
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_it_listens_on_loopback_alone_and_ends_with_its_router(framework, ending, tmp_path):
    with controller(framework, tmp_path, "routing: {method: spt}") as process:
        wait_until_ready(process)
        sockets = psutil.Process(process.pid).net_connections()
        listening = [entry.laddr for entry in sockets if entry.status == "LISTEN"]
        assert sorted(listening) == [("127.0.0.1", port) for port in sorted(process.ports)]
        assert process.ask("PUT", "/api/policy", b"PK")[0] == 409
        with socket.create_connection(("127.0.0.1", process.ports[1])) as busy:
            # Under Ryu a signal lands in whichever green thread runs: here, the one reading this.
            body = b"[" + b"[]," * 20_000 + b"0]"
            head = "PUT /api/groups/239.1.1.1 HTTP/1.1\r\nHost: localhost\r\n"
            head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
            busy.sendall(head.encode() + body)
            time.sleep(0.002)
            # `timeout` sends two, and the second may come at any point of the exit.
            for _ in range(100):
                process.send_signal(ending)
                time.sleep(0.002)
            # The router's process shares the pipe, so this returns only when that has ended too.
            assert "Traceback" not in process.communicate(timeout=30)[1]
        assert process.returncode == 0
        assert not list(tmp_path.glob("m4mr-policy-*"))


@on_both_frameworks
def test_sighup_reloads_a_good_config_and_survives_a_bad_one(framework, tmp_path):
    with controller(framework, tmp_path, "routing: {method: spt}") as process:
        wait_until_ready(process)
        config = tmp_path / "controller.yaml"
        text = config.read_text().replace("spt", "kmb-bw")
        text += "\ngroups: [{address: 239.1.1.1, source: 1}]\nipv6: false"

        def reload(new_text, warning):
            config.write_text(new_text)
            process.send_signal(signal.SIGHUP)
            while warning not in str((status := wait_until_ready(process))["warnings"]):
                time.sleep(0.05)
            return status["method"], len(process.ask("GET", "/api/groups")[1])

        assert reload(f"{text}\nunicats: true", "Kept the old config") == ("spt", 0)
        assert reload(text, "to apply the changes to `ipv6`") == ("kmb-bw", 1)
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=30)[1]


@pytest.mark.parametrize(("framework", "busy"), [("ryu", 0), ("os-ken", 1)])
def test_a_busy_port_is_explained(framework, busy, tmp_path):
    ports = free_ports()
    with (
        socket.create_server(("127.0.0.1", ports[busy])),
        controller(framework, tmp_path, "", ports=ports) as process,
    ):
        log = process.communicate(timeout=60)[1]
    assert process.returncode == 2
    assert f"Can't listen on 127.0.0.1 port {ports[busy]}" in log
    assert "Traceback" not in log


def test_a_bad_policy_stops_nothing_and_a_good_one_and_groups_survive_a_kill(tmp_path):
    (tmp_path / "p.m4mr").write_bytes(b"PK")
    started = partial(controller, "ryu", tmp_path, "state_dir: state", tmp_path / "p.m4mr")
    good = PACKAGED_POLICY.read_bytes()
    with started() as process:
        status = wait_until_ready(process)
        assert status["method"] == "local-search"
        assert "p.m4mr is not a whole policy" in status["warnings"][0]
        code, status = process.ask("PUT", "/api/policy", good)
        assert (code, status["method"], status["warnings"]) == (200, "refined", [])
        code, answer = process.ask("PUT", "/api/policy", good[:-100])
        assert code == 400
        assert answer["error"].startswith("The upload is not a whole policy")
        assert wait_until_ready(process)["policy"] == status["policy"]
        assert len(psutil.Process(process.pid).children()) == 1
        process.ask("PUT", "/api/groups/239.1.1.1", {"source": 1, "receivers": ["\x7f\x85"]})
        process.kill()
        assert "Traceback" not in process.communicate(timeout=60)[1]
    with started() as process:
        assert hashlib.sha256(good).hexdigest()[:12] in wait_until_ready(process)["policy"]
        assert process.ask("GET", "/api/groups")[1][0]["receivers"] == ["\x7f\x85"]


@pytest.mark.ray
def test_a_checkpoint_loads_without_ray_or_pytorch_in_the_controller(tmp_path, trained_run):
    with controller("ryu", tmp_path, "topology: paper", trained_run / "checkpoint") as process:
        assert wait_until_ready(process)["policy"] == "checkpoint"
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        libraries = "".join(Path(f"/proc/{member.pid}/maps").read_text() for member in family)
    assert "/onnxruntime/" in libraries
    assert "/torch/" not in libraries
    assert "/ray/" not in libraries


def test_installing_ryu_again_needs_no_installer(monkeypatch):
    need(ryu_install.find_ryu_manager(), "Ryu is missing. Run `m4mr install-ryu`.")
    monkeypatch.setattr(
        ryu_install, "_installer_command", lambda: pytest.fail("It installs again.")
    )
    assert ryu_install.install_ryu().name == "ryu-manager"
