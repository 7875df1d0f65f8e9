"""The real `ryu-manager`, with no switches. tests/lab adds them."""

import os
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from rllib_m4mr.controller import install
from support.needs import need


@pytest.fixture(autouse=True)
def ryu():
    need(install.ryu_manager(), "Ryu is missing. Run `m4mr install-ryu`.")


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server


@contextmanager
def manager(folder, port, method, policy=""):
    config = folder / "controller.yaml"
    config.write_text(f"topology: paper\nopenflow: {{port: {port}}}\nrouting: {{method: {method}}}")
    with subprocess.Popen(
        [install.ryu_manager(), "rllib_m4mr.ryu_app"],
        env=os.environ | {"M4MR_CONFIG": str(config), "M4MR_POLICY": str(policy)},
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def listeners(process):
    while not (sockets := psutil.Process(process.pid).net_connections()) or any(
        each.status != psutil.CONN_LISTEN for each in sockets
    ):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.1)
    return [tuple(each.laddr) for each in sockets]


def freed(server):
    with server:
        return server.getsockname()[1]


def test_it_listens_on_loopback_alone_and_ends_on_ctrl_c(tmp_path, taken_port):
    port = freed(taken_port)
    with manager(tmp_path, port, "kmb-bw") as process:
        assert listeners(process) == [("127.0.0.1", port)]
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]


def test_a_busy_port_is_explained(tmp_path, taken_port):
    port = taken_port.getsockname()[1]
    with manager(tmp_path, port, "kmb-bw") as process:
        log = process.communicate()[1]
    assert process.returncode == 2
    assert f"Can't listen on 127.0.0.1 port {port}" in log
    assert "Traceback" not in log


@pytest.mark.ray
def test_a_checkpoint_loads_without_ray_or_pytorch_in_the_controller(
    tmp_path, taken_port, trained_run
):
    with manager(tmp_path, freed(taken_port), "policy", trained_run / "checkpoint") as process:
        listeners(process)
        libraries = Path(f"/proc/{process.pid}/maps").read_text()
    assert "/onnxruntime/" in libraries
    assert "/torch/" not in libraries
    assert "/ray/" not in libraries


def test_installing_ryu_again_needs_no_installer(monkeypatch):
    monkeypatch.setattr(install, "_installer", lambda: pytest.fail("It installs again."))
    assert install.install_ryu().name == "ryu-manager"
