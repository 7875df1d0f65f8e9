"""Changes of tree, and of controller, under a running stream."""

from collections import Counter

import pytest

from rllib_m4mr.collectors import load_topology
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import InputError, Tree
from support import frames
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, static_group

A = ("a", 1)
C = ("c", 1)
E = ("e", 1)


class PacketWatch:
    """At each flow change, sends a packet and moves those on their way by one hop."""

    def __init__(self, network, source=A):
        self.network = network
        self.source = source
        self.packets = []
        network.after_flow_change = self.step

    def step(self):
        self.packets.append(self.network.packet(self.source))
        for packet in self.packets:
            packet.hop()

    def wait(self, seconds):
        for _ in range(round(seconds / 0.25)):
            self.step()
            self.network.wait(0.25)

    def outcomes(self):
        assert len(self.packets) > 3
        return {frozenset(packet.finish().copies.items()) for packet in self.packets}


def once_each(*places):
    return {frozenset((place, 1) for place in places)}


@pytest.fixture
def ring():
    return FakeNetwork(RING, [static_group("a", "c")]).start()


def pin(network, links):
    network.tell(messages.SetPin(ADDRESS, links and tuple(links)))


def test_twenty_changes_lose_and_double_nothing_and_leave_nothing_behind(ring):
    flow_count = ring.flow_count()
    watch = PacketWatch(ring)
    for turn in range(20):
        pin(ring, (NARROW, WIDE)[turn % 2])
        assert ring.send(A)[1] == (NARROW, WIDE)[turn % 2]
        watch.wait(0.25 * (turn % 3))
    watch.wait(3)
    assert watch.outcomes() == once_each(C)
    assert ring.reroute_reasons() == ["pinned"] * 20
    assert ring.flow_count() == flow_count


def test_the_stream_moves_only_when_the_slowest_switch_has_its_branch(ring):
    watch = PacketWatch(ring)
    ring.stalled["d"] = []
    pin(ring, NARROW)
    watch.wait(3)
    assert ring.send(A) == ({C: 1}, WIDE)
    assert not views.groups(ring.core)[0]["installed"]
    ring.resume("d")
    assert ring.send(A) == ({C: 1}, NARROW)
    assert watch.outcomes() == once_each(C)


def test_the_old_tree_stays_until_the_source_switch_has_let_go_of_it(ring):
    watch = PacketWatch(ring)
    ring.stalled["a"] = []
    pin(ring, NARROW)
    watch.wait(3)
    ring.resume("a")
    watch.wait(3)
    assert watch.outcomes() == once_each(C)


def test_a_full_table_keeps_the_stream_on_its_old_tree_and_is_named(ring):
    ring.full.add("d")
    pin(ring, NARROW)
    ring.wait(5)
    assert ring.send(A) == ({C: 1}, WIDE)
    assert "Switch d refused a flow: table full." in views.status(ring.core, ring.now)["warnings"]
    ring.full.clear()
    ring.wait(1.5)
    assert ring.send(A) == ({C: 1}, NARROW)


def test_a_pin_outlasts_a_better_tree_but_not_its_own_link(ring):
    pin(ring, NARROW)
    ring.wait(20)
    assert ring.send(A)[1] == NARROW
    ring.set_link("a", "d", up=False)
    ring.set_link("a", "d", up=True)
    ring.wait(1)
    assert ring.send(A) == ({C: 1}, WIDE)


def test_unpinning_hands_the_group_back(ring):
    pin(ring, NARROW)
    pin(ring, None)
    assert ring.send(A) == ({C: 1}, WIDE)


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([("a", "c")], "no working link a-c"),
        ([("a", "b")], "does not reach c"),
        ([("c", "e")], "No source"),
        (WIDE + NARROW, "no tree"),
    ],
)
def test_a_bad_pin_is_explained_and_changes_nothing(ring, links, cause):
    with pytest.raises(InputError, match=cause):
        pin(ring, links)
    ring.wait(1)
    assert ring.send(A) == ({C: 1}, WIDE)


def test_a_group_leaves_congestion_but_not_its_own_traffic(ring):
    ring.streams_mbps[A, ADDRESS] = 45
    ring.wait(120)
    assert ring.reroute_reasons() == []
    assert views.groups(ring.core)[0]["rate_mbps"] == pytest.approx(45, rel=0.01)
    assert ring.recorded[-1].readings()[0][:3] == ("a", "b", pytest.approx(45, rel=0.01))
    ring.background_mbps["b", "c"] = 60
    ring.wait(60)
    assert ring.send(A)[1] == NARROW
    assert ring.reroute_reasons() == ["better tree"]


def test_a_burst_or_a_small_gain_moves_nothing():
    network = FakeNetwork(RING, [static_group("a", "c")], routing={"reroute_gain": 0.3}).start()
    network.background_mbps["b", "c"] = 35
    network.wait(20)
    network.background_mbps["b", "c"] = 90
    network.wait(0.9)
    network.background_mbps.clear()
    network.wait(10)
    assert network.reroute_reasons() == []


def test_a_policy_with_an_objective_of_its_own_needs_no_gain_in_score():
    network = FakeNetwork(RING, [static_group("a", "c")]).start()
    long_way = [link for link in RING.links if "b" not in link]
    network.route = lambda snapshot, group: Tree(group, long_way).pruned()
    network.wait(20)
    assert network.reroute_reasons() == []
    network.by_own_objective = True
    network.wait(20)
    assert network.reroute_reasons() == ["better tree"]


def test_groups_do_not_all_move_to_the_same_free_link():
    addresses = [f"239.1.1.{n}" for n in range(1, 9)]
    network = FakeNetwork(
        RING, [static_group("a", "c", address=address) for address in addresses]
    ).start()
    network.streams_mbps = {(A, address): 10 for address in addresses}
    network.wait(60)
    on_wide_path = Counter(network.send(A, address)[1] == WIDE for address in addresses)
    # 90 - 60 and 60 - 20 are as near as steps of 10 can bring the two paths.
    assert on_wide_path in ({True: 6, False: 2}, {True: 5, False: 3})
    assert len(network.reroute_reasons()) == on_wide_path[False]


def joined(network):
    network.report(C, frames.TO_EX)
    network.report(E, frames.TO_EX)
    network.send(A)
    network.wait(3)
    return network


@pytest.mark.parametrize("order", ["abcde", "edcba", "caedb"])
@pytest.mark.parametrize("static", [True, False])
def test_a_restart_takes_over_the_running_tree_untouched(order, static):
    network = FakeNetwork(RING, [static_group("a", "c", "e")] if static else []).start()
    if not static:
        joined(network)
    tables = {node: dict(table) for node, table in network.tables.items()}
    watch = PacketWatch(network)
    network.restart()
    network.tell(messages.RouterChanged(True, "kmb-bw"))
    for node in order:
        network.connect(node)
        watch.wait(2)
    for place in () if static else (C, E):
        network.report(place, frames.IS_EX)
    watch.wait(35)
    assert watch.outcomes() == once_each(C, E)
    assert network.tables == tables
    assert network.reroute_reasons() == []
    network.set_link("a", "b", up=False)
    assert network.send(A)[0] == {C: 1, E: 1}


def test_what_nobody_claims_after_a_restart_is_removed():
    network = joined(FakeNetwork().start())
    stale = Flow(FlowKind.BRANCH, FlowMatch(0x0800, 3, 77, "239.7.7.7"), link_ports=(4,))
    network.tables["d"][stale.key] = stale
    network.restart()
    network.start().report(C, frames.IS_EX)
    network.wait(30)
    assert network.send(A) == ({C: 1}, WIDE)
    assert network.flow_count(FlowKind.BRANCH) == 2


def test_a_link_that_failed_while_no_controller_ran_is_repaired(ring):
    ring.restart()
    ring.set_link("b", "c", up=False)
    assert ring.start().send(A) == ({C: 1}, NARROW)


@pytest.mark.parametrize("nodes", ["a", "b", "c", "abcde", "edcba"])
def test_switches_that_only_lose_their_connection_lose_no_packet(ring, nodes):
    watch = PacketWatch(ring)
    for change in (ring.disconnect, ring.connect):
        for node in nodes:
            change(node)
            watch.wait(1)
    watch.wait(5)
    assert watch.outcomes() == once_each(C)


def test_a_learned_stream_becomes_static_without_a_gap():
    network = joined(FakeNetwork().start())
    watch = PacketWatch(network)
    network.tell(messages.SetGroup(ADDRESS, StaticGroup(**static_group("a", "c"))))
    watch.wait(3)
    assert watch.outcomes() == once_each(C, E)
    assert [row["sender"] for row in views.groups(network.core)] == [None]


def test_a_deleted_group_leaves_no_flows():
    network = FakeNetwork(load_topology("paper"), [static_group("12", "2", "4", "11")]).start()
    network.tell(messages.SetGroup(ADDRESS, None))
    network.wait(3)
    assert network.flow_count(FlowKind.INGRESS, FlowKind.BRANCH) == 0


def test_a_stream_runs_on_until_its_successor_is_in_the_switches(ring):
    ring.keep_serving(A, [C])
    ring.stalled["e"] = []
    ring.put_group(static_group("a", "c", "e") | {"source": "a"})
    ring.wait(3)
    assert [row["installed"] for row in views.groups(ring.core)] == [False, False]
    ring.resume("e")
    ring.wait(3)
    assert ring.group_row()["installed"]
    assert ring.send(("a", 2))[0] == {C: 1, E: 1}
