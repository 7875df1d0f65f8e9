"""`m4mr ctl` against the real HTTP server, judged by where packets then come out."""

import json
import shutil
import socket
import ssl
import subprocess
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from rllib_m4mr.cli.ctl import locating
from rllib_m4mr.controller.config import HttpConfig
from rllib_m4mr.controller.web import api
from rllib_m4mr.controller.web.server import listen
from support import fake_site, frames
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, reserved, static_group
from support.fake_site import serving
from support.needs import need

A = ("a", 1)
C = ("c", 1)
TOKEN = "0123456789abcdef"


@pytest.fixture(autouse=True)
def no_other_controller(monkeypatch, tmp_path):
    monkeypatch.setattr(locating, "SYSTEM_CONFIG", tmp_path / "system.yaml")
    for name in ("URL", "CONFIG", "TOKEN", "CA_FILE", "CERT_FILE", "KEY_FILE"):
        monkeypatch.delenv(f"M4MR_{name}", raising=False)


@pytest.fixture
def site(m4mr):
    with serving(FakeNetwork(RING, [static_group("a", "c")])) as site:
        site.ctl = partial(m4mr, "ctl", "--url", f"127.0.0.1:{site.port}")
        yield site


def cells(result):
    assert result.code == 0, result.err
    return [line.split() for line in result.out.splitlines()]


def test_each_view_is_a_table_or_the_apis_json(site):
    site.network.background_mbps = {("d", "a"): 5}
    site.network.wait(4)
    for view in ("status", "switches", "links", "groups", "drains"):
        assert json.loads(site.ctl(view, "--json").out) == site.ask("GET", f"/api/{view}")[1]
    assert json.loads(site.ctl("--json", "policy").out)["method"] == "kmb-bw"
    assert ["Switches", "5", "connected"] in cells(site.ctl("status"))
    assert ["e", "e", "connected", "1,2"] in cells(site.ctl("switches"))
    loads = {(row[0], row[1]): row[4] for row in cells(site.ctl("links"))}
    assert (loads["d", "a"], loads["a", "d"]) == ("5.0", "0.0")
    _, row = cells(site.ctl("groups"))
    assert (row[:3], row[-2:]) == ([ADDRESS, "static", "a"], ["c", "installed"])


def test_why_traces_the_path_or_exits_1_and_receivers_are_listed_by_host(site, monkeypatch):
    network = site.network
    monkeypatch.setattr(api, "MAX_WAIT_S", 0)
    monkeypatch.setattr(api, "time", SimpleNamespace(monotonic=lambda: network.now))
    network.report(("b", 2), frames.TO_EX)
    host = network.ip(("b", 2))
    silent = site.ctl("why", ADDRESS, host)
    assert (silent.code, silent.out.partition(":")[0]) == (1, "Not served (source silent)")
    network.streams_mbps[A, ADDRESS] = 1
    network.wait(2)
    assert cells(site.ctl("why", ADDRESS, host))[2:] == [["a", "1", "3"], ["b", "3", "2"]]
    joined = [ADDRESS, host, network.mac(("b", 2)).hex(":"), "b", "2", "joined", "any"]
    static = [ADDRESS, "-", "-", "c", "1", "static", "any"]
    assert cells(site.ctl("receivers", ADDRESS))[1:] == [joined, static]
    site.election.standing_by = True
    assert site.ctl("why", ADDRESS, host).code == 2


def test_parallel_cables_and_unenforced_reservations_are_shown(m4mr):
    network = FakeNetwork(RING, [reserved(5, ends="ab")], reservations={"police": False})
    network.add_cable("a", "b")
    with serving(network) as site:
        ctl = partial(m4mr, "ctl", "--url", f"127.0.0.1:{site.port}")
        cables = [row for row in cells(ctl("links")) if row[:2] == ["a", "b"]]
        assert "not enforced" in ctl("reservations").out
    assert sorted(row[-1] for row in cables) == ["3", "5"]
    assert sorted(row[5] for row in cables) == ["0.0", "5.0"]


def test_writes_change_only_what_they_name(site, monkeypatch):
    monkeypatch.setattr(api, "MAX_WAIT_S", 0)  # The fake network's time passes only in `wait`.
    send = partial(site.network.send, A)
    unsafe = site.ctl("drains", "set", "b", "a")
    assert (unsafe.code, f"{ADDRESS} is moving" in unsafe.out) == (1, True)
    site.network.wait(3)
    assert cells(site.ctl("drains", "set", "b", "a"))[1] == ["a-b", "yes"]
    assert send() == ({C: 1}, NARROW)
    assert site.ctl("drains", "delete", "a", "b").code == 0

    assert site.ctl("reservations", "set", ADDRESS, 70, "--priority", 2).code == 0
    assert send() == ({C: 1}, WIDE)
    assert cells(site.ctl("reservations"))[1][:4] == [ADDRESS, "a", "70.0", "70.0"]
    assert site.ctl("groups", "set", ADDRESS, "--receivers", "b:2,c").code == 0
    assert send()[0] == {("b", 2): 1, C: 1, ("c", 2): 1}
    assert json.loads(site.ctl("reservations", "--json").out)[0]["terms"]["priority"] == 2

    new = ["239.2.2.2", 55, "--source", "c:1", "--receivers", "e"]
    refused = site.ctl("reservations", "set", *new, "--json")
    assert (refused.code, json.loads(refused.out)["in_the_way"]) == (1, [["c", "e"]])
    site.ctl("groups", "delete", "239.2.2.2")
    site.ctl("reservations", "delete", ADDRESS)
    assert site.ctl("reservations").out == "There are no reservations.\n"
    assert len(send()[0]) == 3
    site.ctl("groups", "delete", ADDRESS)
    assert send()[0] == {}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["groups", "set", "239.1", "--source", "a"], "is no IP address"),
        (["groups", "set", ADDRESS, "--source", "z/\x1b"], "is not a node"),
        (["reservations", "set", "239.2.2.2", "5"], "Give --source"),
        (["reservations", "delete", ADDRESS], "has no reservation"),
        (["drains", "delete", "a/b"], "is not drained"),
        (["status", "--url", "ftp://127.0.0.1"], "is no address"),
        (["status", "--url", "127.0.0.1:x"], "is no address"),
        (["status", "--ca-file", "ca.pem"], "https"),
        (["status", "--token-file"], "requires an argument"),
    ],
)
def test_bad_input_exits_2_with_its_cause(site, arguments, cause):
    result = site.ctl(*arguments)
    assert result.code == 2
    assert cause in result.err


def test_a_name_from_a_switch_is_shown_only_if_unique_and_never_steers_the_terminal(m4mr):
    network = FakeNetwork(RING.from_links([("1", "2"), ("2", "3")]))
    network.switch_names = {"1": "edge\x1b[2J", "2": "br0", "3": "br0"}
    with serving(network) as site:
        rows = cells(m4mr("ctl", "switches", f"--url=127.0.0.1:{site.port}"))
    assert [row[0] for row in rows[1:]] == [r"edge\x1b[2J", "2", "3"]


def test_the_address_and_token_are_found_in_the_config_or_the_environment(
    m4mr, tmp_path, monkeypatch
):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    config = tmp_path / "controller.yaml"
    with serving(FakeNetwork(), TOKEN) as site:
        url = f"http://127.0.0.1:{site.port}"
        config.write_text(f"http: {{host: 0.0.0.0, port: {site.port}, token_file: token}}\ntypo: 1")
        assert m4mr("ctl", "status", "--config", config).code == 0
        assert m4mr("ctl", "status", "--url", url, "--token-file", tmp_path / "token").code == 0
        shutil.copy(config, locating.SYSTEM_CONFIG)
        assert m4mr("ctl", "status").code == 0
        monkeypatch.setenv("M4MR_URL", url)
        # The system's token is not sent to an address that was named elsewhere.
        assert "needs its token" in m4mr("ctl", "status").err
        monkeypatch.setenv("M4MR_TOKEN", TOKEN)
        assert m4mr("ctl", "status").code == 0
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = m4mr("ctl", "status", "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (result.code, "No controller answers" in result.err) == (2, True)


def test_another_program_on_the_first_port_is_passed_over_and_gets_no_token(m4mr, monkeypatch):
    tokens_seen = []

    class OtherProgram(BaseHTTPRequestHandler):
        def do_GET(self):
            tokens_seen.append(self.headers["Authorization"])
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), OtherProgram) as other, serving(FakeNetwork(), TOKEN) as site:
        threading.Thread(target=other.handle_request, daemon=True).start()
        monkeypatch.setattr(HttpConfig, "candidate_ports", [other.server_port, site.port])
        monkeypatch.setenv("M4MR_TOKEN", TOKEN)
        assert f":{site.port}" in m4mr("ctl", "status").out
    assert tokens_seen == [None]


def test_https_checks_the_servers_certificate_and_presents_ours(m4mr, tmp_path, monkeypatch):
    need(shutil.which("openssl"), "Install OpenSSL.")
    cert = tmp_path / "cert.pem"
    key = tmp_path / "key.pem"
    command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=m4mr"
    command += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-keyout", key, "-out", cert], check=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=cert)
    context.load_cert_chain(cert, key)
    context.verify_mode = ssl.CERT_REQUIRED
    monkeypatch.setattr(
        fake_site, "listen", lambda *where: context.wrap_socket(listen(*where), server_side=True)
    )
    with serving(FakeNetwork()) as site:
        status = partial(m4mr, "ctl", "status", "--url", f"https://127.0.0.1:{site.port}")
        assert "certificate verify failed" in status().err
        assert status("--ca-file", cert).code == 2
        assert status("--ca-file", cert, "--cert-file", cert, "--key-file", key).code == 0
