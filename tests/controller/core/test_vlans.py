"""Hosts on VLANs. The fake network checks that every copy leaves with the tag that it came with."""

import pytest
from pydantic import ValidationError

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.web import views
from support import frames
from support.fake_network import ADDRESS, RING, WIDE, FakeNetwork, reserved, static_group

A = ("a", 1)
B = ("b", 1)
C = ("c", 1)
E = ("e", 1)


def join(network, place, vlan_id, address=ADDRESS):
    if ":" in address:
        frame = frames.mld_v2_report(network.mac(place), frames.TO_EX, address)
    else:
        report = frames.v3_report((frames.TO_EX, address, []))
        frame = frames.ipv4(network.mac(place), network.ip(place), "224.0.0.22", 2, report)
    network.inject(place, frames.tagged(frame, vlan_id))


def send(network, place, vlan_id, address=ADDRESS):
    """Return who gets a packet, which must be the same for the first and for a later one."""
    frame = frames.tagged(network.packet(place, address).frame, vlan_id, priority=5)
    first, second = (network.inject(place, frame)[0] for _ in range(2))
    assert first == second
    return second


def queried_vlans(network, place):
    split = map(frames.split_tag, network.frames_at_hosts[place])
    return {vlan_id for vlan_id, frame in split if frame[12:14] + frame[38:39] == b"\x08\0\x11"}


@pytest.mark.parametrize("address", [ADDRESS, "ff05::1"])
def test_a_stream_stays_in_its_vlan_and_priority_tags_belong_to_the_native_one(address):
    network = FakeNetwork().start()
    for place, vlan_id in ((C, 10), (("a", 2), 10), (C, 20), (B, 20), (E, None), (("e", 2), 0)):
        join(network, place, vlan_id, address)
    native = {E: 1, ("e", 2): 1}
    expected = {10: {C: 1, ("a", 2): 1}, 20: {B: 1, C: 1}, 30: {}, None: native, 0: native}
    assert {vlan_id: send(network, A, vlan_id, address) for vlan_id in expected} == expected
    receivers = {row["vlan"]: row["receivers"] for row in views.groups(network.core)}
    assert receivers == {10: ["a", "c"], 20: ["b", "c"], 30: [], None: ["e"], 0: ["e"]}


def test_a_static_group_rules_only_its_own_vlan():
    network = FakeNetwork(RING, [static_group("a", "c", vlan=10)]).start()
    join(network, E, 20)
    assert [send(network, A, vlan_id) for vlan_id in (10, 20, None)] == [{C: 1}, {E: 1}, {}]
    assert [send(network, B, vlan_id) for vlan_id in (10, 20)] == [{}, {E: 1}]


def test_a_reservation_whose_packets_have_another_tag_is_told_the_fix():
    network = FakeNetwork(RING, [reserved(5)]).start()
    assert send(network, A, 0) == {C: 1}
    assert "`vlan: 0`" in views.status(network.core, network.now)["warnings"][0]
    network.put_group(reserved(5, vlan=0))
    network.wait(1)
    assert send(network, A, 0) == {C: 1}
    assert (network.group_row()["vlan"], network.group_row()["reserved_mbps"]) == (0, 5)


@pytest.mark.parametrize("vlan_id", [0, 10])
def test_a_restart_changes_no_flow_and_a_detour_gives_the_tag_back(vlan_id):
    network = FakeNetwork(routing={"protect": True}).start()
    join(network, C, vlan_id)
    send(network, A, vlan_id)
    network.wait(3)
    flow_changes = network.flow_changes
    network.restart()
    network.start()
    assert network.flow_changes == flow_changes
    node, far_node = WIDE[1]
    network.ports[node][network.port_to[node, far_node]] = False
    assert send(network, A, vlan_id) == {C: 1}


def test_a_vlan_is_queried_everywhere_while_it_is_in_use_and_within_the_limit():
    network = FakeNetwork(igmp={"query_interval_s": 2}, limits={"vlans": 1}).start()
    join(network, C, 10)
    join(network, C, 20)
    network.wait(2.5)
    assert queried_vlans(network, E) == {None, 10}
    assert "limits.vlans" in views.status(network.core, network.now)["warnings"][0]
    network.wait(3)
    join(network, C, 20)
    network.wait(2.5)
    assert queried_vlans(network, E) == {None, 20}


def test_arp_and_unicast_stay_in_their_vlan():
    network = FakeNetwork().start()
    mac = network.mac(C)
    for place, vlan_id in ((C, 10), (E, 20), (B, None)):
        copies, _ = network.inject(place, frames.tagged(frames.arp(mac), vlan_id))
        assert list(copies.values()) == [1] * 9
    packet = frames.ipv4(network.mac(A), "10.0.0.1", "10.0.0.2", to_mac=mac)
    for vlan_id, place in ((10, C), (20, E), (None, B), (0, B)):
        first, second = (network.inject(A, frames.tagged(packet, vlan_id)) for _ in range(2))
        assert first[0] == second[0] == {place: 1}
        assert second[1], "It still goes through the controller."


@pytest.mark.parametrize("vlan", [-1, 4095, True, 1.5])
def test_a_bad_vlan_id_is_refused(vlan):
    with pytest.raises(ValidationError):
        StaticGroup(**static_group("a", vlan=vlan))
