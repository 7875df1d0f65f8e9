"""Reservations, delay bounds, detours and drains, by where packets come out."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import InputError, Topology
from support.fake_network import (
    ADDRESS,
    NARROW,
    RING,
    WIDE,
    FakeNetwork,
    reserved,
    static_group,
    torus,
)

A = ("a", 1)
C = ("c", 1)
E = ("e", 1)
SECOND = "239.1.1.2"
THIRD = "239.1.1.3"


def never_fails(network, place, address, receivers):
    """From now on, a packet is sent after every change of a flow."""

    def check():
        assert network.packet(place, address).finish().copies == dict.fromkeys(receivers, 1)

    check()
    network.after_flow_change = check


@pytest.fixture(params=["priced", "kmb-bw"])
def ring(request):
    return FakeNetwork(RING, routing={"method": request.param}).start()


def test_room_is_made_by_moving_without_loss_and_only_then_by_priority(ring):
    ring.put_group(reserved(50))
    assert ring.send(A) == ({C: 1}, WIDE)
    never_fails(ring, A, ADDRESS, [C])
    ring.put_group(reserved(80, SECOND))
    ring.wait(0.3)
    assert [ring.send(A, address) for address in (ADDRESS, SECOND)] == [
        ({C: 1}, NARROW),
        ({C: 1}, WIDE),
    ]
    ring.put_group(reserved(70, THIRD))
    assert ring.send(A, THIRD)[0] == {}
    assert set(ring.group_row(THIRD)["in_the_way"]) == {("a", "b"), ("a", "d")}
    ring.put_group(reserved(70, THIRD, priority=1))
    ring.wait(0.3)
    assert [ring.send(A, address)[0] for address in (SECOND, THIRD)] == [{}, {C: 1}]
    assert ring.group_row(SECOND)["refusal"]
    ring.tell(messages.SetGroup(THIRD, None))
    ring.wait(1.5)
    assert ring.send(A, SECOND)[0] == {C: 1}


def test_after_a_failure_the_higher_priority_is_placed_first(ring):
    ring.put_group(reserved(55, priority=2))
    ring.put_group(reserved(55, SECOND, priority=1))
    ring.set_link(*ring.send(A)[1][0], up=False)
    ring.wait(0.3)
    assert [ring.send(A, address)[0] for address in (ADDRESS, SECOND)] == [{C: 1}, {}]


def test_a_joiner_that_does_not_fit_takes_nothing_from_the_others(ring):
    ring.put_group(reserved(55))
    never_fails(ring, A, ADDRESS, [C])
    ring.put_group(reserved(55, ends="ace"))
    ring.wait(2)
    assert ring.group_row()["in_the_way"] == (("c", "e"),)
    assert (ring.group_row()["reserved_mbps"], ring.group_row()["unreachable"]) == (55, ["e"])


def test_reservations_and_refusals_pass_to_a_controller_that_has_only_the_flows(ring):
    for address in (THIRD, SECOND, ADDRESS):
        ring.put_group(reserved(55, address))
    ring.wait(3)
    before = views.groups(ring.core)
    changes = ring.flow_changes
    assert [row["reserved_mbps"] for row in before] == [0, 55, 55]
    limits = [flow.limit_kbps for flow in ring.tables["a"].values() if flow.limit_kbps]
    assert limits == [55_000, 55_000]
    ring.restart()
    ring.start()
    assert (views.groups(ring.core), ring.flow_changes) == (before, changes)


def test_a_delay_bound_chooses_the_path_and_says_when_none_will_do():
    topology = Topology("abc", ["ab", "bc", "ac"], capacity_mbps=[9] * 3, delay_ms=[1, 1, 7])
    network = FakeNetwork(
        topology, routing={"method": "priced"}, measure={"interval_s": 30}
    ).start()
    network.put_group(static_group("a", "c", max_delay_ms=3))
    network.put_group(static_group("a", "c", address=SECOND, max_delay_ms=1))
    assert network.send(A) == ({C: 1}, [("a", "b"), ("b", "c")])
    assert network.send(A, SECOND)[0] == {}
    assert (
        "reaches c within 1 ms. The least bound that can be met is 2 ms"
        in network.group_row(SECOND)["refusal"]
    )


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_every_single_failure_is_survived_with_no_controller_or_was_named(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 11))
    graph = nx.gnm_random_graph(size, rng.integers(2, size), seed=seed)
    graph.add_edges_from(nx.random_labeled_tree(size, seed=seed).edges)
    topology = Topology.from_links(graph.edges)
    source, *receivers = rng.permutation(topology.nodes)[: rng.integers(2, size + 1)].tolist()
    routing = {"protect": True, "method": "priced"}
    network = FakeNetwork(topology, [static_group(source, *receivers)], routing=routing).start()
    (tree,) = views.trees(network.core)
    bridges = {frozenset(map(str, link)) for link in nx.bridges(graph)}
    assert tree["unprotected"] == [link for link in tree["links"] if set(link) in bridges]
    network.wait(2.2)
    assert tree["detour_flows"] == network.flow_count(flows.FlowKind.DETOUR)
    network.restart()
    for link in topology.links:
        network.set_link(*link, up=False)
        copies, _ = network.send((source, 1))
        assert set(copies.values()) <= {1}
        assert set(link) in bridges or set(copies) == {(node, 1) for node in receivers}
        network.set_link(*link, up=True)
    changes = network.flow_changes
    network.start()
    assert network.flow_changes == changes


@pytest.mark.parametrize("terms", [{}, {"rate_mbps": 5, "reserved": True}])
def test_after_a_failure_it_moves_to_a_proper_tree_without_loss_and_protects_that(terms):
    wanted = static_group("1", "5", "6", "8", **terms)
    members = [(node, 1) for node in "568"]
    network = FakeNetwork(torus(3), [wanted], routing={"protect": True, "method": "priced"}).start()
    for _ in range(3):
        failed = network.group_row()["tree"][0]
        never_fails(network, ("1", 1), ADDRESS, members)
        network.set_link(*failed, up=False)
        network.wait(2.5)
        (tree,) = views.trees(network.core)
        assert network.send(("1", 1))[1] == sorted(tree["links"])
        assert len(tree["detours"]) >= len(tree["links"]) - 1


@pytest.mark.parametrize("terms", [{}, {"rate_mbps": 5, "reserved": True}])
@pytest.mark.parametrize("drain", [("a", "b"), ("b",)])
def test_a_drain_moves_streams_without_loss_and_names_what_cannot_move(ring, drain, terms):
    ring.put_group(static_group("a", "c", "e", **terms))
    assert ("a", "b") in ring.send(A)[1]
    never_fails(ring, A, ADDRESS, [C, E])
    ring.tell(messages.SetDrain(drain, True))
    assert [(row["safe"], row["moving"]) for row in views.drains(ring.core)] == [(False, [ADDRESS])]
    ring.wait(15)
    assert views.drains(ring.core)[0]["safe"]
    assert ring.send(A)[1] == sorted([*NARROW, ("c", "e")])
    ring.tell(messages.SetDrain(("c", "e"), True))
    ring.wait(1)
    (row,) = views.drains(ring.core, ("c", "e"))
    assert (row["safe"], row["blocked"][0]["address"]) == (False, ADDRESS)
    with pytest.raises(InputError, match="There is no link a-c"):
        ring.tell(messages.SetDrain(("a", "c"), True))


@pytest.mark.parametrize("method", ["priced", "kmb-bw"])
def test_a_drain_that_a_stream_cannot_avoid_does_not_keep_it_moving(method):
    """A graft leaves the source by one drained link, where the router may prefer two."""
    network = FakeNetwork(RING, [static_group("a", "b", "d")], routing={"method": method}).start()

    def check():
        assert len(network.reroute_reasons()) <= 2

    network.after_flow_change = check
    network.tell(messages.SetDrain(("a",), True))
    network.wait(5)
    assert network.send(A)[0] == {("b", 1): 1, ("d", 1): 1}
