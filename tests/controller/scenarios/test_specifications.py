"""What a peer may send or do, by the protocols' own rules."""

import socket
import struct
import threading
import time

import pytest
from os_ken.base import app_manager  # noqa: F401 (os-ken's controller needs it imported first)
from os_ken.controller.controller import Datapath

from rllib_m4mr.controller.frameworks.serving import serve_switch
from rllib_m4mr.controller.openflow.channel import SwitchChannel
from support import frames
from support.fake_network import FakeNetwork

HELLO = struct.pack("!BBHI", 4, 0, 8, 0)
GROUP = "ff05::1234"
ROUTER_ALERT = bytes.fromhex("3a00050200000100")


def test_connections_that_say_hello_and_close_leave_no_thread_under_os_ken():
    threads_before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as server:
        for _ in range(100):
            with socket.create_connection(server.getsockname()) as switch:
                connection, address = server.accept()
                arguments = (Datapath, SwitchChannel(connection), address)
                threading.Thread(target=serve_switch, args=arguments, daemon=True).start()
                switch.sendall(HELLO)
                assert switch.recv(8)
    # Some may be yet to start, and can't be joined.
    deadline = time.monotonic() + 60
    while left := set(threading.enumerate()) - threads_before:
        assert time.monotonic() < deadline, left
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("sender", "hop_limit", "options", "is_accepted"),
    [
        ("fe80::1", 1, ROUTER_ALERT, True),
        ("::", 1, ROUTER_ALERT, True),
        ("fe80::1", 1, bytes.fromhex("3a00000005020000"), True),  # The padding comes first.
        ("2001:db8::1", 64, b"", False),
        ("2001:db8::1", 1, ROUTER_ALERT, False),
        ("fe80::1", 64, ROUTER_ALERT, False),
        ("fe80::1", 1, b"", False),
        ("fe80::1", 1, bytes.fromhex("3a00010405020000"), False),  # Padding that looks like one.
    ],
)
def test_an_mld_report_counts_only_if_it_comes_from_the_link(
    sender, hop_limit, options, is_accepted
):
    network = FakeNetwork().start()
    place = ("c", 1)
    mac = network.mac(place)
    body = bytes(4) + frames.pack_ipv6(GROUP)
    report = frames.mld(mac, 131, body, GROUP, sender)[-24:]
    next_header = frames.HOP_BY_HOP if options else frames.ICMPV6
    frame = frames.ipv6(mac, sender, GROUP, next_header, options + report, hop_limit=hop_limit)
    network.inject(place, frame)
    assert network.send(("a", 1), GROUP)[0] == ({place: 1} if is_accepted else {})
