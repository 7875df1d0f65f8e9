import logging

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.controller import messages
from rllib_m4mr.controller.core import READY
from rllib_m4mr.envs import Snapshot
from support.fake_network import FakeNetwork

ADDRESS = "239.1.1.1"
# The wide way from a to c leads over b, the narrow one over d. Only c leads to e.
RING = Snapshot.from_readings(
    (u, v, bw_mbps, 1, 0)
    for u, v, bw_mbps in [
        ("a", "b", 90),
        ("b", "c", 90),
        ("a", "d", 9),
        ("d", "c", 9),
        ("c", "e", 50),
    ]
)
WIDE, NARROW = [("a", "b"), ("b", "c")], [("a", "d"), ("d", "c")]


def group(source, *receivers, address=ADDRESS):
    """With the hosts on port 1."""
    endpoints = [{"node": node, "port": 1} for node in (source, *receivers)]
    return {"address": address, "source": endpoints[0], "receivers": endpoints[1:]}


@pytest.fixture
def ring():
    return FakeNetwork(RING, [group("a", "c")]).start()


def test_the_stream_takes_the_routers_tree_to_its_receiver_alone(ring):
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, WIDE)
    assert ring.core.problems() == []


@pytest.mark.parametrize(
    ("place", "address"), [(("a", 2), ADDRESS), (("b", 1), ADDRESS), (("a", 1), "239.9.9.9")]
)
def test_other_senders_and_addresses_go_nowhere(ring, place, address):
    assert ring.send(place, address) == ({}, [])


def test_a_bare_node_means_all_its_hosts_but_the_sender():
    network = FakeNetwork(RING, [{"address": ADDRESS, "source": "a", "receivers": ["a", "b"]}])
    copies = {("a", 2): 1, ("b", 1): 1, ("b", 2): 1}
    assert network.start().send(("a", 1), ADDRESS) == (copies, [("a", "b")])


def test_groups_that_share_links_stay_apart():
    groups = [group("a", "c"), group("a", "e", address="239.2.2.2")]
    network = FakeNetwork(RING, groups).start()
    assert network.send(("a", 1), ADDRESS)[0] == {("c", 1): 1}
    assert network.send(("a", 1), "239.2.2.2")[0] == {("e", 1): 1}


def test_a_steady_network_gets_no_flow_changes(ring):
    before = ring.flow_changes
    ring.wait(20)
    assert ring.flow_changes == before


def test_the_tree_leaves_a_failed_link_and_returns_with_it(ring):
    flow_count = sum(map(len, ring.tables.values()))
    ring.set_link("b", "c", up=False)
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, NARROW)
    ring.set_link("b", "c", up=True)
    ring.wait(1)
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, WIDE)
    assert sum(map(len, ring.tables.values())) == flow_count


def test_a_link_that_falls_silent_one_way_is_left(ring):
    ring.silent.add(("b", ring.port_to["b", "c"]))
    ring.wait(6)
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, NARROW)


def test_a_split_network_serves_who_it_can_and_names_the_rest(caplog):
    network = FakeNetwork(RING, [group("a", "b", "e")]).start()
    network.set_link("c", "e", up=False)
    network.wait(4)
    assert network.send(("a", 1), ADDRESS) == ({("b", 1): 1}, [("a", "b")])
    assert f"Group {ADDRESS} has no path to e." in caplog.messages


def test_a_switch_that_reboots_gets_its_flows_back(ring):
    ring.disconnect("b")
    ring.tables["b"].clear()
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, NARROW)
    ring.connect("b")
    ring.wait(2)
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, WIDE)


def test_it_is_ready_only_when_the_last_switch_is_there(caplog):
    caplog.set_level(logging.INFO)
    network = FakeNetwork(RING, [group("a", "c")])
    for node in "abcd":
        network.connect(node)
    network.wait(5)
    assert READY not in caplog.messages
    assert "Node e (datapath id 0x5) is not connected." in caplog.messages
    network.connect("e")
    network.wait(2)
    assert caplog.messages.count(READY) == 1


def test_an_unknown_switch_is_named_and_left_alone(ring, caplog):
    for event in (
        messages.SwitchConnected(0x99, {1: True}),
        messages.PortChanged(0x99, 1, False),
        messages.SwitchLost(0x99),
    ):
        assert ring.core.handle(event, ring.now) == []
    assert "0x99" in caplog.text


def test_a_host_that_echoes_or_alters_probes_stays_a_host(ring):
    own, another = ring.frames_at_hosts["c", 1], ring.frames_at_hosts["a", 1]
    altered = [
        another[:n] + bytes([another[n] ^ 1]) + another[n + 1 :] for n in range(len(another))
    ]
    for frame in (own, b"", *altered, *(another[:n] for n in range(len(another)))):
        ring.tell(messages.PacketIn(ring.dpids["c"], 1, frame))
    ring.wait(1)
    assert ring.send(("a", 1), ADDRESS) == ({("c", 1): 1}, WIDE)


PAPER = simulate(load_topology("paper"), 1)[0]


@settings(max_examples=25)
@given(
    members=st.lists(st.sampled_from(PAPER.topology.nodes), min_size=2, max_size=7, unique=True),
    failures=st.lists(st.sampled_from(PAPER.topology.links), max_size=12, unique=True),
)
def test_whatever_fails_each_reachable_receiver_gets_one_copy(members, failures):
    source, *receivers = members
    network = FakeNetwork(PAPER, [group(source, *receivers)]).start()
    graph = nx.Graph(PAPER.topology.links)

    def never_twice_nor_astray():
        copies, _ = network.send((source, 1), ADDRESS)
        assert copies.items() <= {(node, 1): 1 for node in receivers}.items()

    network.after_flow_change = never_twice_nor_astray
    for link in failures:
        network.set_link(*link, up=False)
        graph.remove_edge(*link)
        reachable = {(node, 1): 1 for node in receivers if nx.has_path(graph, source, node)}
        assert network.send((source, 1), ADDRESS)[0] == reachable
