"""Static groups on a network whose links and switches come and go."""

import logging
from collections import deque

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr.collectors import load_topology
from rllib_m4mr.controller.core.controller import READY_MESSAGE
from rllib_m4mr.controller.web import views
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, static_group

A = ("a", 1)
C = ("c", 1)
PAPER = load_topology("paper")


@pytest.fixture
def ring():
    return FakeNetwork(RING, [static_group("a", "c")]).start()


def test_the_stream_takes_the_routers_tree_to_its_receiver_alone(ring):
    assert ring.send(A) == ({C: 1}, WIDE)
    assert ring.core.problems() == []


@pytest.mark.parametrize(
    ("place", "address"), [(("a", 2), ADDRESS), (("b", 1), ADDRESS), (A, "239.9.9.9")]
)
def test_other_senders_and_addresses_go_nowhere(ring, place, address):
    assert [ring.send(place, address) for _ in range(2)] == [({}, [])] * 2


def test_a_bare_node_means_all_its_hosts_but_the_sender():
    network = FakeNetwork(RING, [{"address": ADDRESS, "source": "a", "receivers": ["a", "b"]}])
    assert network.start().send(A) == ({("a", 2): 1, ("b", 1): 1, ("b", 2): 1}, [("a", "b")])


def test_groups_that_share_links_stay_apart():
    network = FakeNetwork(
        RING, [static_group("a", "c"), static_group("a", "e", address="239.2.2.2")]
    ).start()
    assert network.send(A)[0] == {C: 1}
    assert network.send(A, "239.2.2.2")[0] == {("e", 1): 1}


def test_a_steady_network_gets_no_flow_changes(ring):
    before = ring.flow_changes
    ring.wait(20)
    assert ring.flow_changes == before


def test_a_failed_link_is_left_at_once_and_taken_again_after_the_hold_time(ring):
    flow_count = ring.flow_count()
    ring.set_link("b", "c", up=False)
    assert ring.send(A) == ({C: 1}, NARROW)
    ring.set_link("b", "c", up=True)
    ring.wait(9)
    assert ring.send(A) == ({C: 1}, NARROW)
    ring.wait(5)
    assert ring.send(A) == ({C: 1}, WIDE)
    assert ring.reroute_reasons() == ["link failed", "better tree"]
    assert ring.flow_count() == flow_count


def test_groups_are_served_and_repaired_while_the_router_warms_up():
    network = FakeNetwork(RING, [static_group("a", "c")]).start(router=False)
    copies, crossed = network.send(A)
    network.set_link(*crossed[0], up=False)
    assert copies == network.send(A)[0] == {C: 1}
    assert network.core.counts["routings"] == 0


def test_a_link_that_falls_silent_one_way_is_left(ring):
    ring.silent.add(("b", ring.port_to["b", "c"]))
    ring.wait(4.5)
    assert ring.send(A) == ({C: 1}, NARROW)


def test_a_stalled_controller_loses_no_link(ring):
    ring.now += 60
    ring.wait(1)
    assert ring.reroute_reasons() == []


def test_a_split_network_serves_who_it_can_and_names_the_rest(caplog):
    network = FakeNetwork(RING, [static_group("a", "b", "e")]).start()
    network.set_link("c", "e", up=False)
    network.wait(4)
    assert network.send(A) == ({("b", 1): 1}, [("a", "b")])
    assert f"Group {ADDRESS} has no path to e." in caplog.messages
    assert views.groups(network.core)[0]["unreachable"] == ["e"]
    network.set_link("c", "e", up=True)
    network.wait(0.5)
    assert network.send(A)[0] == {("b", 1): 1, ("e", 1): 1}


@pytest.mark.parametrize("node", "abc")
@pytest.mark.parametrize("away_s", [1, 20])
def test_a_switch_that_reboots_gets_its_flows_back(ring, node, away_s):
    ring.disconnect(node)
    ring.tables[node].clear()
    if node == "b":
        assert ring.send(A) == ({C: 1}, NARROW)
    ring.wait(away_s)
    ring.connect(node)
    ring.wait(1.5)
    assert ring.send(A)[0] == {C: 1}


def test_it_is_ready_only_when_the_last_switch_is_there(caplog):
    caplog.set_level(logging.INFO)
    network = FakeNetwork(RING, [static_group("a", "c")]).start(without="e")
    network.wait(1)
    assert READY_MESSAGE not in caplog.messages
    assert "Switch e is not connected." in caplog.messages
    network.connect("e")
    network.wait(2)
    assert caplog.messages.count(READY_MESSAGE) == 1


def test_a_network_with_no_description_is_discovered_at_the_default_capacity():
    network = FakeNetwork(RING, [static_group("a", "e")], described=False).start()
    assert network.send(A)[0] == {("e", 1): 1}
    found = {(frozenset([e["u"], e["v"]]), e["bw_mbps"]) for e in views.links(network.core)}
    assert found == {(frozenset(link), 1000) for link in RING.links}


@settings(max_examples=15)
@given(
    members=st.lists(st.sampled_from(PAPER.nodes), min_size=2, max_size=7, unique=True),
    flips=st.lists(st.sampled_from(PAPER.links), max_size=16),
)
def test_whatever_fails_or_returns_each_reachable_receiver_gets_one_copy(members, flips):
    source, *receivers = members
    network = FakeNetwork(PAPER, [static_group(source, *receivers)]).start()
    graph = nx.Graph(PAPER.links)
    in_flight = deque(maxlen=8)

    def never_twice_nor_astray():
        in_flight.append(network.packet((source, 1)))
        for packet in in_flight:
            assert packet.hop().copies.items() <= {(node, 1): 1 for node in receivers}.items()

    network.after_flow_change = never_twice_nor_astray
    for link in flips:
        returns = not graph.has_edge(*link)
        if returns:
            graph.add_edge(*link)
        else:
            graph.remove_edge(*link)
        network.set_link(*link, up=returns)
        network.wait(0.3 if returns else 0)
        reachable = {(node, 1): 1 for node in receivers if nx.has_path(graph, source, node)}
        assert network.send((source, 1))[0] == reachable
