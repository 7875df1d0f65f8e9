"""IPv6, switches that misbehave, and work that follows what changed."""

import struct

import pytest

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.web import views
from support import frames
from support.fake_network import NARROW, RING, FakeNetwork, static_group, torus

A = ("a", 1)
C = ("c", 1)
E = ("e", 1)
IPV6_GROUP = "ff05::1234"


@pytest.fixture
def network():
    return FakeNetwork(RING, [static_group("a", "c")]).start()


@pytest.mark.parametrize("version", [1, 2])
def test_an_mld_join_is_served_and_a_leave_prunes_after_queries(network, version):
    mac = network.mac(E)
    body = bytes(4) + frames.pack_ipv6(IPV6_GROUP)
    join, leave = (
        frames.mld_v2_report(mac, kind, IPV6_GROUP) for kind in (frames.TO_EX, frames.TO_IN)
    )
    if version == 1:
        join = frames.mld(mac, 131, body, IPV6_GROUP)
        leave = frames.mld(mac, 132, body, "ff02::2")
    assert network.inject(E, join)[0] == {}
    assert [network.send(A, IPV6_GROUP)[0] for _ in range(2)] == [{E: 1}] * 2
    assert network.send(A, IPV6_GROUP)[1]
    network.inject(E, leave)
    network.wait(2.5)
    assert network.send(A, IPV6_GROUP)[0] == {}
    queries = [
        frame
        for frame in network.frames_at_hosts[E]
        if frame[38:54] == frames.pack_ipv6(IPV6_GROUP)
    ]
    assert len(queries) == 2
    # RFC 3810, 5: from a link-local address, with a hop limit of 1 and a router alert.
    packet = queries[0][14:]
    message = queries[0][62:]
    assert (packet[7:10], packet[42:46], message[0]) == (b"\x01\xfe\x80", b"\x05\x02\0\0", 130)
    pseudo_header = packet[8:40] + struct.pack("!II", len(message), 58)
    assert frames.internet_checksum(pseudo_header + message) == bytes(2)


def test_an_ipv6_source_filter_acts_and_link_local_groups_are_flooded(network):
    network.inject(E, frames.mld_v2_report(network.mac(E), frames.ALLOW, "ff3e::1", ["fd00::1"]))
    assert [network.send(A, "ff3e::1", sender)[0] for sender in ("fd00::1", "fd00::2")] == [
        {E: 1},
        {},
    ]
    copies, crossed = network.send(A, "ff02::1:ff00:2")
    assert (list(copies.values()), crossed) == ([1] * 9, [])


def test_ipv6_can_be_left_to_another_app():
    network = FakeNetwork(RING, ipv6=False).start()
    assert not network.packet(A, IPV6_GROUP).finish().punts


def test_a_switch_that_stops_reading_is_dropped_and_routed_around(network):
    network.stalled["b"] = []
    network.wait(6)
    assert (network.dropped, network.send(A)) == ({"b"}, ({C: 1}, NARROW))


def test_deleted_flows_are_back_within_two_rounds_and_changed_ones_in_turn(network):
    before = {node: dict(table) for node, table in network.tables.items()}
    network.tables["b"].clear()
    network.wait(2)
    assert network.tables == before
    key = next(key for key, flow in before["c"].items() if flow.kind is flows.FlowKind.BRANCH)
    network.tables["c"][key] = before["c"][key]._replace(host_ports=(2,))
    network.wait(len(before) + 1)
    assert network.tables == before


def test_a_host_is_reached_though_its_flows_are_still_on_their_way(network):
    network.stalled["b"] = []
    network.stalled["d"] = []
    for place in (A, C):
        network.inject(place, frames.arp(network.mac(place)))
    packet = frames.ipv4(network.mac(A), "10.0.0.1", "10.0.0.3", to_mac=network.mac(C))
    del network.stalled["b"], network.stalled["d"]
    assert network.inject(A, packet)[0] == {C: 1}


def test_work_follows_what_changed():
    network = FakeNetwork(torus(5), [static_group("1", "13")]).start()
    for node in network.tables:
        network.inject((node, 1), frames.arp(network.mac((node, 1))))

    def changes_for(act):
        before = network.flow_changes
        act()
        network.wait(3)
        return network.flow_changes - before

    assert network.flow_count(flows.FlowKind.TOWARDS_HOST) == 25 * 24
    assert changes_for(lambda: network.set_ports([("7", 2)], up=False)) == 0
    assert changes_for(lambda: (network.restart(), network.start(), network.wait(30))) == 0
    before = network.flow_changes
    network.set_link(*network.send(("1", 1))[1][0], up=False)
    assert network.send(("1", 1))[0] == {("13", 1): 1}
    assert network.flow_changes - before <= 6
    assert 0 < changes_for(lambda: None) < 25 * 24 / 8


def test_a_discovered_network_forgets_the_links_of_switches_that_stay_away():
    network = FakeNetwork(RING, described=False).start()
    network.disconnect("e")
    network.wait(16)
    assert [len(view(network.core)) for view in (views.switches, views.links)] == [4, 4]


def test_ipv6_chatter_costs_no_flows_and_floods_are_bounded_but_spare_arp():
    network = FakeNetwork(RING, limits={"flooded_per_s": 100}).start()
    changes = network.flow_changes
    solicitation = frames.ipv6(network.mac(A), "fe80::1", "ff02::2", 58, bytes([133]) + bytes(7))
    flooded = [bool(network.inject(A, solicitation)[0]) for _ in range(9)]
    assert (flooded.count(True), network.flow_changes) == (5, changes)
    assert len(network.inject(C, frames.arp(network.mac(C)))[0]) == 9


def test_no_link_is_lost_while_every_switchs_answers_wait_in_a_queue():
    network = FakeNetwork(RING, [static_group("a", "c")]).start()
    for _ in range(3):
        network.stalled = {node: [] for node in network.tables}
        network.wait(4.5)
        assert len(network.core.wiring.usable_arcs) == 10
        for node in network.tables:
            network.resume(node)
