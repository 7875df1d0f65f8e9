import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from rllib_m4mr.envs import InputError
from rllib_m4mr.training.ray_runtime import check_address, ray_session
from support.network_trace import beyond_loopback, traced

USER_PROGRAM = """
import os, urllib.error, urllib.request
import ray  # Before us, so Ray has already read its settings.
from rllib_m4mr.training.ray_runtime import ray_session

def status(session, token):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(f"{session.dashboard_url}/api/jobs/", headers=headers)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
    except urllib.error.HTTPError as error:
        return error.code

before = dict(os.environ)
with ray_session(dashboard=True, cpus=1) as outer:
    assert os.environ["HOME"] == before["HOME"]
    with ray_session() as inner:
        assert inner is outer
    assert ray.cluster_resources()["CPU"] == 1
    assert outer.dashboard_url in outer.dashboard_help and outer.token in outer.dashboard_help
    assert (status(outer, outer.token), status(outer, None)) == (200, 401)
assert not ray.is_initialized()
with ray_session(cpus=1) as second:
    assert second.token != outer.token
    assert ray.get(ray.remote(lambda: 6 * 7).remote()) == 42
assert before.items() <= os.environ.items() and "RAY_AUTH_TOKEN" not in os.environ
"""


@pytest.mark.ray
def test_a_local_ray_is_private_quiet_and_leaves_no_trace_at_home(tmp_path):
    home, trace = tmp_path / "home", tmp_path / "trace"
    home.mkdir()
    (too_long_for_sockets := tmp_path / ("x" * 150)).mkdir()
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    done = subprocess.run(
        traced([sys.executable, "-c", USER_PROGRAM], trace),
        env=env | {"HOME": str(home), "TMPDIR": str(too_long_for_sockets)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert "127.0.0.1" in trace.read_text()
    assert beyond_loopback(trace.read_text()) == []
    assert list(home.iterdir()) == []


def test_a_start_that_times_out_is_explained(monkeypatch):
    def init(**_):
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr("ray.is_initialized", lambda: False)
    monkeypatch.setattr("ray.init", init)
    with pytest.raises(InputError, match="Ray did not start: The current node"), ray_session():
        pass


def test_importing_the_runtime_does_not_import_ray():
    program = "import sys, rllib_m4mr.training.ray_runtime; print('ray' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.parametrize(
    "address", ["", "local", "ray://127.0.0.1:10001", "127.0.0.1", "127.0.0.1:99999"]
)
def test_an_address_that_cannot_be_joined_is_refused(address, monkeypatch):
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was started"))
    with pytest.raises(InputError, match="not a Ray address"), ray_session(address=address):
        pass


@pytest.mark.parametrize("through_environment", [False, True])
def test_an_address_where_nothing_listens_is_refused(through_environment, monkeypatch):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        monkeypatch.setenv("RAY_ADDRESS", address)
        with pytest.raises(InputError, match=f"No Ray cluster answers at {address}"):
            check_address("auto" if through_environment else address)


def test_a_driver_that_joins_on_loopback_stays_on_loopback(monkeypatch):
    from ray._private import ray_constants

    def init(**_):
        assert not ray_constants.ENABLE_RAY_CLUSTER
        return SimpleNamespace(dashboard_url=None)

    monkeypatch.setattr(ray_constants, "ENABLE_RAY_CLUSTER", True)
    monkeypatch.setattr("ray.is_initialized", lambda: False)
    monkeypatch.setattr("ray.init", init)
    monkeypatch.setattr("ray.shutdown", lambda: None)
    with (
        socket.create_server(("127.0.0.1", 0)) as ours,
        ray_session(address=f"127.0.0.1:{ours.getsockname()[1]}") as session,
    ):
        assert not session.is_private


def v4(host, port=80):
    return f'{{sa_family=AF_INET, sin_port=htons({port}), sin_addr=inet_addr("{host}")}}'


def v6(host):
    return (
        "{sa_family=AF_INET6, sin6_port=htons(0), sin6_flowinfo=htonl(0), "
        f'inet_pton(AF_INET6, "{host}", &sin6_addr), sin6_scope_id=0}}'
    )


@pytest.mark.parametrize(
    ("line", "offends"),
    [
        (f"7 connect(3, {v4('127.0.0.1')}, 16) = 0", False),
        (f"7 bind(3, {v6('::1')}, 28) = 0", False),
        (f"7 bind(3, {v6('::ffff:127.0.0.1')}, 28) = 0", False),
        ('7 connect(3, {sa_family=AF_UNIX, sun_path="/tmp/socket"}, 110) = 0', False),
        (f"7 connect(3, {v4('192.0.2.1')}, 16) = -1 ENETUNREACH", True),
        (f"7 connect(3, {v4('127.0.0.53', 53)}, 16) = 0", True),
        (f"7 bind(3, {v4('0.0.0.0')}, 16 <unfinished ...>", True),
        (f"7 bind(3, {v6('::')}, 28) = 0", True),
        (f'7 sendto(3, "x", 1, 0, {v6("2001:db8::1")}, 28) = 1', True),
        ("7 connect(3, {sa_family=AF_INET, a form not seen before}, 16) = 0", True),
    ],
)
def test_the_trace_check_can_fail(line, offends):
    assert beyond_loopback(line) == [line] * offends
