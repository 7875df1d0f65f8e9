"""Faults that must not cost a running stream its packets, or leave it dead with no reason given."""

import pytest

from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.trees import tags
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import Topology
from support import frames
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
B = ("b", 1)
C = ("c", 1)
E = ("e", 1)
LOCAL = ("a", 2)
each_kind_of_stream = pytest.mark.parametrize(
    "terms",
    [{}, {"rate_mbps": 5}, {"rate_mbps": 5, "reserved": True}],
    ids=["plain", "rate", "reserved"],
)
# Three paths from a to z, of which the one over b is the widest and the one over d the narrowest.
THREE_PATHS = Topology(
    "abcdz", ["ab", "bz", "ac", "cz", "ad", "dz"], capacity_mbps=[90, 90, 60, 60, 30, 30]
)
Z = ("z", 1)


def two_cables(terms):
    network = FakeNetwork(Topology("ab", ["ab"]), [static_group("a", "b", **terms)])
    network.add_cable("a", "b")
    return network.start()


def cables_of(network):
    return [(near, far) for near, far in network.cables.items() if near[0] == "a"]


@each_kind_of_stream
def test_the_second_cable_takes_over_when_the_one_in_use_goes_down(terms):
    network = two_cables(terms)
    for place in (A, B):
        network.inject(place, frames.arp(network.mac(place)))
    ping = frames.ipv4(network.mac(A), "10.0.0.1", "10.0.0.2", to_mac=network.mac(B))
    for cable in [*cables_of(network), *cables_of(network)]:
        network.set_ports(cable, up=False)
        network.wait(0.1)
        assert network.send(A) == network.inject(A, ping) == ({B: 1}, [("a", "b")])
        assert network.group_row()["installed"]
        network.set_ports(cable, up=True)
        network.wait(1)


def test_a_restart_stays_on_the_cable_that_is_in_use():
    network = two_cables({})
    first_cable, _ = cables_of(network)
    for up in (False, True):
        network.set_ports(first_cable, up)
    network.wait(3)
    changes = network.flow_changes
    network.restart()
    assert network.start().flow_changes == changes


@each_kind_of_stream
@pytest.mark.parametrize("away", "abc")
def test_a_switch_that_loses_only_its_connection_keeps_its_streams(terms, away):
    network = FakeNetwork(RING, [static_group("a", "b", "c", "e", **terms)]).start()
    network.keep_serving(A, [B, C, E])
    network.disconnect(away)
    network.wait(2)
    assert not network.group_row()["installed"]
    network.connect(away)
    network.wait(2)
    assert network.group_row()["installed"]


@each_kind_of_stream
def test_a_stream_does_not_move_away_from_a_receiver_whose_switch_is_away(terms):
    network = FakeNetwork(RING, [static_group("a", "c", "e", **terms)]).start()
    network.keep_serving(A, [C, E])
    network.disconnect("e")
    network.tell(messages.SetDrain(("a", "b"), True))
    network.report(("d", 1), frames.TO_EX)
    network.wait(2)
    assert network.send(A)[0] == {C: 1, E: 1, ("d", 1): 1}
    assert not views.drains(network.core)[0]["safe"]
    network.connect("e")
    network.wait(4)
    assert views.drains(network.core)[0]["safe"]


@each_kind_of_stream
def test_a_repair_spares_a_receiver_whose_switch_is_away(terms):
    network = FakeNetwork(THREE_PATHS, [static_group("a", "d", "z", **terms)]).start()
    network.tell(messages.SetDrain(("d", "z"), True))
    network.wait(3)
    network.keep_serving(A, [("d", 1)])
    network.disconnect("d")
    network.set_link(*next(arc for arc in network.send(A)[1] if "z" in arc), up=False)
    network.wait(3.5)
    assert network.send(A)[0] == {("d", 1): 1, Z: 1}


def reserved_for_a_local_host():
    group = reserved(55, ends="a") | {"receivers": [{"node": "a", "port": 2}]}
    network = FakeNetwork(RING, [group]).start()
    network.keep_serving(A, [LOCAL])
    return network


def test_a_remote_joiner_that_does_not_fit_blocks_neither_local_hosts_nor_later_joiners():
    network = reserved_for_a_local_host()
    network.report(E, frames.TO_EX)
    network.wait(2)
    assert network.group_row()["in_the_way"] == (("c", "e"),)
    network.report(C, frames.TO_EX)
    assert network.send(A)[0] == {LOCAL: 1, C: 1}
    assert network.group_row()["unreachable"] == ["e"]


def test_of_joiners_alone_those_that_fit_are_served():
    network = FakeNetwork(RING, [reserved(55, ends="a")]).start()
    for place in (E, C):
        network.report(place, frames.TO_EX)
    assert network.send(A)[0] == {C: 1}


def test_losing_the_last_remote_receivers_link_spares_the_local_ones():
    network = reserved_for_a_local_host()
    network.report(B, frames.TO_EX)
    for link in WIDE:
        network.set_link(*link, up=False)
    network.wait(2)
    assert network.group_row()["refusal"] == "No working path reaches b."


def test_a_receiver_that_no_longer_fits_after_a_failure_takes_nothing_from_the_others():
    network = FakeNetwork(RING, [reserved(80, ends="abc")]).start()
    network.keep_serving(A, [B])
    network.set_link("b", "c", up=False)
    network.wait(2)
    assert network.group_row()["unreachable"] == ["c"]
    assert "no room" in network.group_row()["refusal"]


@each_kind_of_stream
@pytest.mark.parametrize("full", "cd")
def test_a_repair_neither_waits_for_a_detour_nor_insists_on_a_full_switch(terms, full):
    group = static_group("a", "z", **terms)
    network = FakeNetwork(THREE_PATHS, [group], routing={"protect": True}).start()
    assert network.send(A)[1] == [("a", "b"), ("b", "z")]
    network.full.add(full)
    network.set_link("a", "b", up=False)
    network.wait(0.2)
    other = "d" if full == "c" else "c"
    assert network.send(A) == ({Z: 1}, [("a", other), (other, "z")])
    assert network.group_row()["installed"]
    assert views.trees(network.core)[0]["unprotected"] == network.send(A)[1]
    network.keep_serving(A, [Z])
    network.wait(5)
    network.full.clear()
    network.wait(9)
    assert views.trees(network.core)[0]["unprotected"] == []


@each_kind_of_stream
def test_a_receiver_on_a_full_switch_is_told_why_and_holds_up_nobody(terms):
    network = FakeNetwork(RING, [static_group("a", "b", **terms)]).start()
    network.full.add("e")
    for place in (E, C):
        network.report(place, frames.TO_EX)
    network.keep_serving(A, [B, C])
    network.wait(3)
    assert "no room for its flows in switch e" in network.group_row()["refusal"]
    network.full.clear()
    network.wait(1.5)
    assert network.send(A)[0] == {B: 1, C: 1, E: 1}


@each_kind_of_stream
def test_a_switch_with_no_groups_left_carries_the_stream_unprotected_and_says_so(terms):
    group = static_group("a", "b", **terms)
    network = FakeNetwork(RING, [group], routing={"protect": True}).start()
    network.keep_serving(A, [B])
    network.without_groups.add("a")
    network.report(("d", 1), frames.TO_EX)
    network.wait(1)
    assert network.send(A)[0] == {B: 1, ("d", 1): 1}
    assert ("a", "b") in views.trees(network.core)[0]["unprotected"]
    network.without_groups.clear()
    network.wait(3)
    assert views.trees(network.core)[0]["unprotected"] == []


def many_senders(side, sender_count):
    """Return a protected torus where every switch has a receiver, and the senders' addresses."""
    topology = torus(side)
    group = {"address": ADDRESS, "receivers": [{"node": n, "port": 2} for n in topology.nodes]}
    network = FakeNetwork(topology, [group], routing={"protect": True}).start(router=False)
    senders = [f"10.9.0.{number}" for number in range(1, sender_count + 1)]
    for sender in senders:
        network.send(("1", 1), sender=sender)
    return network, senders


def fail_each_link_with_no_controller(network, sender, links):
    """Return how many copies each receiver gets, for each failure."""
    network.connected.clear()
    outcomes = {}
    for link in links:
        network.set_link(*link, up=False)
        copies = network.packet(("1", 1), sender=sender).finish().copies
        outcomes[link] = {copies[node, 2] for node in network.tables}
        network.set_link(*link, up=True)
    return outcomes


@pytest.mark.slow
def test_120_senders_on_36_switches_do_not_run_out_of_tags():
    network, senders = many_senders(6, 120)
    trees = {tree["sender"]: tree for tree in views.trees(network.core)}
    assert [tree["unprotected"] for tree in trees.values()] == [[]] * 120
    outcomes = fail_each_link_with_no_controller(network, senders[-1], trees[senders[-1]]["links"])
    assert list(outcomes.values()) == [{1}] * 35


def test_when_tags_do_run_out_links_go_unprotected_and_then_streams_are_refused(monkeypatch):
    monkeypatch.setattr(tags, "NAMED_SENDER_TAGS", range(1, 6))
    monkeypatch.setattr(tags, "ANY_SENDER_TAGS", range(6, 7))
    network, (sender,) = many_senders(3, 1)
    (tree,) = views.trees(network.core)
    assert len(tree["unprotected"]) == 4
    for node in "23":  # The same sender's flows could match the same packets, so tags must differ.
        network.send((node, 1), sender=sender)
    refusals = [row["refusal"] for row in views.groups(network.core)]
    assert refusals == [None, None, "No VLAN tag is free for its tree."]
    for link, counts in fail_each_link_with_no_controller(network, sender, tree["links"]).items():
        assert counts == ({0, 1} if link in tree["unprotected"] else {1})


def test_a_reserved_stream_whose_source_has_lost_all_its_links_says_so():
    network = FakeNetwork(RING, [reserved(5)], described=False).start()
    for node in "bd":
        network.disconnect(node)
    network.wait(16)
    row = network.group_row()
    assert (row["refusal"], row["installed"]) == ("No working path reaches c.", True)
    network.connect("d")
    network.wait(2)
    assert network.send(A) == ({C: 1}, NARROW)
