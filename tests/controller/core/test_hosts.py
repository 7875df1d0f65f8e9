"""What hosts can do to the controller: join, leave, send, and misbehave."""

import gc
import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.flows import FlowKind
from rllib_m4mr.controller.core.frames.igmp import decode_report, encode_query
from rllib_m4mr.controller.web import views
from support import frames
from support.fake_network import ADDRESS, RING, WIDE, FakeNetwork, static_group
from support.frames import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN

A = ("a", 1)
B = ("b", 1)
C = ("c", 1)
E = ("e", 1)
X = "10.9.0.1"
Y = "10.9.0.2"
Z = "10.9.0.3"
V1_REPORT = 0x12
V2_REPORT = 0x16
V2_LEAVE = 0x17


@pytest.fixture
def network():
    return FakeNetwork(igmp={"query_interval_s": 10}).start()


def queries(network, place):
    """The group of each query that the host has got."""
    got = network.frames_at_hosts[place]
    return [socket.inet_ntoa(f[42:46]) for f in got if f[12:14] == b"\x08\x00" and f[38] == 0x11]


@pytest.mark.parametrize(
    ("join", "leave"),
    [
        (frames.v3_report((TO_EX, ADDRESS, [])), frames.v3_report((TO_IN, ADDRESS, []))),
        (frames.older_message(V2_REPORT, ADDRESS), frames.older_message(V2_LEAVE, ADDRESS)),
    ],
)
def test_a_join_is_served_at_once_and_a_leave_prunes_after_two_queries(network, join, leave):
    assert network.send(A) == ({}, [])
    network.igmp(C, join)
    assert network.send(A) == ({C: 1}, WIDE)
    network.igmp(C, leave)
    network.wait(1.8)
    assert network.send(A)[0] == {C: 1}
    network.wait(0.4)
    assert queries(network, C) == [ADDRESS] * 2
    assert network.send(A) == ({}, [])
    assert network.flow_count(FlowKind.BRANCH) == 0


def test_another_host_on_the_port_keeps_the_group(network):
    for kind in (TO_EX, TO_IN, IS_EX):
        network.report(C, kind)
    network.wait(5)
    assert network.send(A)[0] == {C: 1}


def test_a_silent_member_is_queried_and_times_out(network):
    network.report(C, TO_EX)
    network.wait(24.5)  # Two query intervals and the 5 s to answer make 25.
    assert network.send(A)[0] == {C: 1}
    network.wait(1)
    assert network.send(A)[0] == {}
    network.frames_at_hosts.clear()
    network.wait(20)
    assert queries(network, C) == ["0.0.0.0"] * 2


def test_a_new_sources_first_packet_arrives_and_hosts_share_switches(network):
    places = [("a", 2), C, ("c", 2)]
    for place in [A, *places]:
        network.report(place, TO_EX)
    assert [network.send(A)[0] for _ in range(2)] == [dict.fromkeys(places, 1)] * 2
    assert network.send(E)[0] == dict.fromkeys([A, *places], 1)


def test_a_member_whose_port_goes_down_is_pruned(network):
    network.report(C, TO_EX)
    network.send(A)
    network.set_ports([C], up=False)
    assert network.send(A) == ({}, [])


# Each row's answer is read from the tables of RFC 3376, sections 6.4 and 7.3.2, with no host
# answering the queries. Z is named by nobody.
@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize(
    ("reports", "at_once", "after_queries"),
    [
        ([(ALLOW, [X])], {X}, {X}),
        ([(TO_EX, [X])], {Y, Z}, {Y, Z}),
        ([(IS_IN, [X, Y]), (BLOCK, [X])], {X, Y}, {Y}),
        ([(IS_IN, [X]), (TO_IN, [Y])], {X, Y}, {Y}),
        ([(IS_IN, [X]), (IS_EX, [X, Y])], {X, Z}, {X, Z}),
        ([(IS_IN, [X]), (TO_EX, [X, Y])], {X, Z}, {Z}),
        ([(IS_EX, [X, Y]), (ALLOW, [X])], {X, Z}, {X, Z}),
        ([(IS_EX, [X]), (IS_EX, [Y])], {X, Y, Z}, {X, Y, Z}),
        ([(IS_EX, [X]), (BLOCK, [Y])], {Y, Z}, {Z}),
        ([(IS_EX, [X]), (TO_EX, [Y])], {X, Y, Z}, {X, Z}),
        ([(IS_EX, [X]), (TO_IN, [X])], {X, Y, Z}, {X}),
        ([(V2_REPORT, None), (BLOCK, [X]), (TO_EX, [Y])], {X, Y, Z}, {X, Y, Z}),
        ([(V1_REPORT, None), (V2_LEAVE, None)], {X, Y, Z}, {X, Y, Z}),
    ],
)
def test_source_filters(reports, at_once, after_queries, static):
    network = FakeNetwork(RING, [static_group("a")] if static else []).start()
    for kind, senders in reports:
        if senders is None:
            network.igmp(C, frames.older_message(kind, ADDRESS))
        else:
            network.report(C, kind, senders)
    for expected in (at_once, after_queries):
        got = {sender: network.send(A, sender=sender)[0] for sender in (X, Y, Z)}
        assert got == {sender: {C: 1} if sender in expected else {} for sender in got}
        network.wait(2.5)


def test_the_source_specific_range_takes_no_any_source_join(network):
    network.report(B, TO_EX, address="232.1.1.1")
    network.report(C, ALLOW, [X], address="232.1.1.1")
    assert network.send(A, "232.1.1.1", X)[0] == {C: 1}


def test_a_query_is_the_one_that_the_rfc_describes():
    frame = encode_query(10, 300, ADDRESS, [X])
    assert frame[:6].hex() == "01005e010101"
    assert frames.internet_checksum(frame[14:38]) == frames.internet_checksum(frame[38:]) == b"\0\0"
    assert (frame[22], frame[23], frame[34:38].hex()) == (1, 2, "94040000")
    # 100 tenths of a second, robustness 2, and 300 s rounded down to (16 + 2) << (1 + 3).
    assert (frame[38:40] + frame[42:54]).hex(" ", 2) == "1164 ef01 0101 0292 0001 0a09 0001"


def test_traffic_that_nobody_joined_costs_one_packet_in_and_is_forgotten_when_it_stops(network):
    before = network.core.counts["packet_ins"]
    assert [network.send(A) for _ in range(50)] == [({}, [])] * 50
    assert network.core.counts["packet_ins"] == before + 1
    network.streams_mbps[B, ADDRESS] = 1
    network.wait(95)
    assert [row["source"] for row in views.groups(network.core)] == ["b"]


def test_a_flood_is_muted_in_the_switch_for_a_while_and_igmp_still_passes():
    network = FakeNetwork(limits={"packet_ins_per_s": 20}).start()
    before = network.core.counts["packet_ins"]
    for n in range(250):
        network.send(A, f"239.5.5.{n}")
    assert network.core.counts["packet_ins"] - before <= 41
    network.report(A, TO_EX)
    assert network.send(C)[0] == {A: 1}
    network.report(C, TO_EX)
    network.wait(2.5)
    assert network.send(A)[0] == {C: 1}


def test_limits_hold_and_a_wanted_stream_displaces_an_unwanted_one():
    network = FakeNetwork(limits={"groups": 2, "streams": 3}).start()
    for n in range(1, 6):
        network.report(C, TO_EX, address=f"239.1.1.{n}")
        network.send(B, f"239.5.5.{n}")
    assert len(views.groups(network.core)) == 2 + 3
    assert [network.send(A, f"239.1.1.{n}")[0] for n in (1, 1, 3)] == [{C: 1}, {C: 1}, {}]
    assert network.flow_count(FlowKind.INGRESS) == 3
    assert len(views.status(network.core, network.now)["warnings"]) == 2


def test_two_hundred_groups_that_come_and_go_leave_nothing_behind():
    network = FakeNetwork(routing={"method": "spt"}).start()
    flow_count = network.flow_count(FlowKind.BRANCH)
    objects = []
    for turn in range(3):
        addresses = [f"239.2.{turn}.{n}" for n in range(200)]
        network.igmp(E, frames.v3_report(*((TO_EX, address, []) for address in addresses)))
        assert all(network.send(A, address)[0] == {E: 1} for address in addresses)
        network.igmp(E, frames.v3_report(*((TO_IN, address, []) for address in addresses)))
        network.wait(2.5)
        network.now += 90
        network.wait(4)
        assert network.flow_count(FlowKind.INGRESS, FlowKind.BRANCH) == flow_count
        network.recorded.clear()
        gc.collect()
        objects.append(len(gc.get_objects()))
    assert objects[2] - objects[1] < 200


def test_arp_reaches_each_host_once_and_unicast_follows_a_failure(network):
    everyone = {(node, port): 1 for node in "abcde" for port in (1, 2) if (node, port) != A}
    assert network.inject(A, frames.arp(network.mac(A))) == (everyone, [])
    assert network.inject(C, frames.arp(network.mac(C), network.mac(A))) == ({A: 1}, [])
    packet = frames.ipv4(network.mac(A), X, Y, to_mac=network.mac(C))
    copies, crossed = network.inject(A, packet)
    assert (copies, len(crossed)) == ({C: 1}, 2)
    network.set_link(*crossed[0], up=False)
    network.wait(0.025)
    assert network.inject(A, packet)[0] == {C: 1}
    network.inject(E, frames.arp(network.mac(C)))
    assert network.inject(A, packet)[0] == {E: 1}


def test_a_parallel_cable_and_a_one_way_cable_cause_no_storm():
    network = FakeNetwork()
    network.add_cable("a", "b")
    network.add_cable("b", "e")
    network.silent.add(("e", network.port_to["e", "b"]))
    copies, _ = network.start().inject(A, frames.arp(network.mac(A)))
    assert list(copies.values()) == [1] * 9


def test_unicast_can_be_left_to_another_app():
    network = FakeNetwork(unicast=False).start()
    assert network.inject(A, frames.arp(network.mac(A))) == ({}, [])
    assert network.flow_count(FlowKind.ARP, FlowKind.OTHER_IP, FlowKind.TO_HOST) == 0


def last_probe(network, place):
    return [frame for frame in network.frames_at_hosts[place] if frame[12:14] == b"\x88\xb5"][-1]


@pytest.mark.parametrize(("described", "other"), [(True, C), (True, B), (False, C), (False, B)])
def test_probes_forged_or_passed_between_hosts_change_no_link(described, other):
    network = FakeNetwork(RING, [static_group("a", "c", "b")], described=described).start()
    if not described:
        network.report(other, TO_EX)  # Two silent hosts that relay both ways are a cable.
    network.wait(6)
    links = views.links(network.core)
    delivery = network.send(A)
    for _ in range(3):
        own_probe = last_probe(network, A)
        other_probe = last_probe(network, other)
        altered = [
            own_probe[:n] + bytes([own_probe[n] ^ 1]) + own_probe[n + 1 :]
            for n in range(len(own_probe))
        ]
        for frame in (
            other_probe,
            own_probe,
            *altered,
            *(own_probe[:n] for n in range(len(own_probe))),
        ):
            network.tell(messages.PacketIn(*other, frame))
        network.tell(messages.PacketIn(*A, other_probe))
        network.wait(1)
    assert (views.links(network.core), network.send(A)) == (links, delivery)


def test_a_cable_that_was_silent_at_first_is_still_found():
    network = FakeNetwork()
    network.silent = {("a", network.port_to["a", "b"]), ("b", network.port_to["b", "a"])}
    network.start().wait(5)
    network.silent.clear()
    network.wait(2.5)
    assert network.core.problems() == []


addresses = st.ip_addresses(v=4, network="239.0.0.0/8").map(str)
records = st.tuples(st.integers(1, 6), addresses, st.lists(st.sampled_from([X, Y, Z])))


@given(st.lists(records, min_size=1, max_size=4), st.data())
def test_a_report_reads_back_and_no_part_or_flipped_bit_of_one_does(sent, data):
    message = frames.v3_report(*sent)
    assert [record[:3] for record in decode_report(message)] == [(k, a, set(s)) for k, a, s in sent]
    at = data.draw(st.integers(0, len(message) - 1))
    assert decode_report(frames.igmp(0x22, message[4:at])) is None
    assert decode_report(message[:at] + bytes([message[at] ^ 1]) + message[at + 1 :]) is None


def test_no_frame_from_a_host_stops_a_stream():
    network = FakeNetwork(RING, [static_group("a", "c")], limits={"packet_ins_per_s": 1e6}).start()
    mac = network.mac(E)
    junk = st.binary(max_size=80)
    kinds = st.sampled_from([0x11, 0x12, 0x16, 0x17, 0x22])
    igmp = junk | st.builds(frames.igmp, kinds, junk) | st.builds(frames.v3_report, records)
    eth_types = st.sampled_from([b"\x08\x00", b"\x08\x06", b"\x88\xb5"])

    @settings(max_examples=250)
    @given(
        junk
        | st.builds(lambda kind, rest: bytes(6) + mac + kind + rest, eth_types, junk)
        | igmp.map(lambda message: frames.ipv4(mac, X, "224.0.0.22", 2, message))
    )
    def survives(frame):
        network.tell(messages.PacketIn(*E, frame))
        network.wait(0.025)
        assert network.send(A)[0][C] == 1

    survives()
    assert network.core.counts["malformed_packets"] > 0
    assert network.core.problems() == []
