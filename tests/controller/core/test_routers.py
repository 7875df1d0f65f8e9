"""Multicast routers and other queriers on edge ports (RFC 4541)."""

import pytest

from support import frames
from support.fake_network import ADDRESS, RING, FakeNetwork, static_group
from support.frames import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN

A = ("a", 1)
B = ("b", 1)
C = ("c", 1)
R = ("e", 2)
X = "10.9.0.1"
Y = "10.9.0.2"
GROUP_V6 = "ff05::1"
MAC = bytes([2, 9, 9, 9, 9, 9])
HELLO = bytes.fromhex("2000 dfe8 0001 0002 0014")  # It holds for 20 s.


def igmp(message, address="224.0.0.1", sender="10.9.9.9"):
    return frames.ipv4(MAC, sender, address, frames.IGMP, message)


QUERY = igmp(frames.v3_query(interval_s=5))
MLD_QUERY = frames.mld(MAC, 130, bytes(20) + bytes([2, 5, 0, 0]), "ff02::1")


def take_frames(network, place=R):
    return list(network.frames_at_hosts.pop(place, ()))


def take_records(network):
    return [record for frame in take_frames(network) for record in frames.read_report(frame)]


def with_router(*groups, query=QUERY):
    network = FakeNetwork(RING, groups).start()
    network.inject(R, query)
    network.wait(0.2)
    return network


@pytest.mark.parametrize(
    ("frame", "address", "lifetime_s"),
    [
        (QUERY, ADDRESS, 20),
        (igmp(frames.v3_query(5), sender="0.0.0.0"), ADDRESS, 20),
        (frames.ipv4(MAC, X, "224.0.0.13", 103, HELLO), ADDRESS, 20),
        (MLD_QUERY, GROUP_V6, 20),
        (frames.ipv6(MAC, "fe80::9", "ff02::d", 103, HELLO), GROUP_V6, 20),
        (frames.mld(MAC, 151, bytes(4), "ff02::6a"), GROUP_V6, 0),
        (igmp(frames.v3_query(5, ADDRESS), ADDRESS), ADDRESS, 0),
        (QUERY[:-1] + b"\1", ADDRESS, 0),
    ],
)
def test_a_router_gets_every_stream_of_its_vlan_until_it_falls_silent(frame, address, lifetime_s):
    network = FakeNetwork().start()
    packet = frames.tagged(network.packet(A, address).frame, 10)
    network.inject(A, packet)
    network.inject(R, frames.tagged(frame, 10))
    assert network.send(A, address)[0] == {}
    network.now += lifetime_s and lifetime_s - 0.5
    assert network.inject(A, packet)[0] == ({R: 1} if lifetime_s else {})
    network.wait(1)
    assert network.inject(A, packet)[0] == {}


def test_the_config_names_router_ports_and_can_forbid_others():
    settings = {"router_ports": [{"node": "b", "port": 1}], "learn_routers": False}
    network = FakeNetwork(igmp=settings).start()
    network.inject(R, QUERY)
    assert network.send(A)[0] == network.send(A, GROUP_V6)[0] == {B: 1}
    network.set_ports([B], up=False)
    assert "igmp.router_ports" in network.core.problems()[0]


def test_a_router_is_told_the_merged_filter_of_the_other_ports():
    network = with_router()
    for place, kind, senders, expected in [
        (B, ALLOW, [X], [(ALLOW, ADDRESS, [X])]),
        (R, TO_EX, [], []),
        (C, TO_EX, [X, Y], [(TO_EX, ADDRESS, [Y])]),
        (B, ALLOW, [Y], [(ALLOW, ADDRESS, [Y])]),
        (C, TO_IN, [], [(TO_IN, ADDRESS, [X, Y])]),
        (B, BLOCK, [X], [(BLOCK, ADDRESS, [X])]),
    ]:
        network.inject(R, QUERY)
        network.wait(0.6)
        network.report(place, kind, senders)
        network.wait(3.3)
        assert take_records(network) == expected * 2
    network.inject(R, QUERY)
    network.wait(0.2)
    assert take_records(network) == [(IS_IN, ADDRESS, [Y])]


def test_static_receivers_and_many_ipv6_members_are_reported_in_frames_that_fit():
    network = with_router(static_group("a", "c", address=GROUP_V6))
    addresses = [f"ff05::2:{number}" for number in range(1, 100)]
    for address in addresses:
        network.inject(B, frames.mld_v2_report(network.mac(B), TO_EX, address))
    network.inject(R, MLD_QUERY)
    network.wait(0.2)
    assert max(map(len, network.frames_at_hosts[R])) < 1280
    assert sorted(take_records(network)) == sorted((IS_EX, a, []) for a in [GROUP_V6, *addresses])


def test_a_version_2_querier_gets_version_2_reports():
    checksum = frames.internet_checksum(b"\x11\x64")
    network = with_router(query=igmp(b"\x11\x64" + checksum + bytes(4)))
    for kind, expected_type in ((TO_EX, 0x16), (TO_IN, 0x17)):
        network.report(C, kind)
        network.wait(3.3)
        messages = [frame[38:46] for frame in take_frames(network) if frame[12:14] == b"\x08\0"]
        assert messages == [frames.older_message(expected_type, ADDRESS)] * 2


def test_a_port_is_left_to_its_querier_and_taken_back_when_that_stops():
    def is_queried(place):
        return any(f[12:14] + f[38:39] == b"\x08\0\x11" for f in take_frames(network, place))

    network = FakeNetwork(igmp={"query_interval_s": 2}).start()
    network.inject(R, igmp(frames.v3_query(interval_s=1)))
    network.wait(6.8)
    assert (is_queried(R), is_queried(C)) == (False, True)
    network.wait(0.4)
    assert is_queried(R)


def test_a_router_keeps_its_streams_through_a_restart_without_speaking():
    network = with_router()
    network.send(A)
    network.keep_serving(A, [R])
    network.restart()
    network.start()
    network.now += 30
    network.wait(2)
    assert network.send(B)[0] == {R: 1}


def test_a_stream_that_comes_back_by_another_router_port_is_not_sent_round_again():
    network = with_router()
    network.inject(B, QUERY)
    assert network.send(A, sender=X)[0] == {B: 1, R: 1}
    assert [network.send(R, sender=X)[0] for _ in range(2)] == [{}, {}]
    assert network.send(R, sender=Y)[0] == {B: 1}
