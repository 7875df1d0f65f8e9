"""Writes, reservations and drains that must hold through restarts and lost connections."""

import pytest
from pydantic import ValidationError

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.groups.catalog import MAX_TOMBSTONES, GroupCatalog, GroupRecord
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import Snapshot, Topology
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, reserved, static_group

A = ("a", 1)
B = ("b", 1)
C = ("c", 1)
SECOND = "239.1.1.2"
LINE = Topology("abcd", ["ab", "bc", "cd"], capacity_mbps=[100] * 3)
with_and_without_a_state_folder = pytest.mark.parametrize("has_folder", [True, False])


def restart(network, has_folder):
    network.restart(network.saved_state() if has_folder else None)


@with_and_without_a_state_folder
def test_writes_made_before_the_switches_are_read_outrank_their_notes(has_folder):
    network = FakeNetwork(RING).start()
    for address in (ADDRESS, SECOND):
        network.put_group(static_group("a", "c", address=address))
    restart(network, has_folder)
    network.tell(messages.SetGroup(ADDRESS, None))
    network.put_group(static_group("a", "b", address=SECOND))
    for _ in range(2):
        network.start()
        assert [network.send(A, address)[0] for address in (ADDRESS, SECOND)] == [{}, {B: 1}]
        assert list(network.core.groups.static_groups) == [SECOND]
        restart(network, has_folder)


@with_and_without_a_state_folder
@pytest.mark.parametrize("configured", [True, False])
def test_a_deletion_holds_though_the_notes_switch_was_away(has_folder, configured):
    network = FakeNetwork(RING, [static_group("a", "b")] if configured else []).start()
    network.put_group(static_group("a", "c"))
    network.disconnect("a")
    network.tell(messages.SetGroup(ADDRESS, None))
    restart(network, has_folder)
    network.start()
    assert (dict(network.core.groups.static_groups), network.send(A)[0]) == ({}, {})


def test_an_old_state_folder_does_not_undo_what_another_leader_accepted():
    network = FakeNetwork(RING).start()
    for address in (ADDRESS, SECOND):
        network.put_group(static_group("a", "c", address=address))
    old_state = network.saved_state()
    network.restart()
    network.start().tell(messages.SetGroup(ADDRESS, None))
    network.put_group(static_group("a", "b", address=SECOND))
    network.restart(old_state)
    network.start()
    assert [network.send(A, address)[0] for address in (ADDRESS, SECOND)] == [{}, {B: 1}]


@with_and_without_a_state_folder
@pytest.mark.parametrize("has_meters", [True, False])
def test_a_refused_raise_is_not_granted_by_a_restart(has_folder, has_meters):
    network = FakeNetwork(LINE)
    network.has_meters = has_meters
    network.start()
    for rate_mbps, address in [(40, ADDRESS), (50, SECOND), (70, ADDRESS)]:
        network.put_group(reserved(rate_mbps, address))
    network.keep_serving(A, [C], SECOND)
    restart(network, has_folder)
    rows = views.groups(network.start().core)
    assert [row["reserved_mbps"] for row in rows] == [40, 50]
    assert "It keeps what it had" in rows[0]["refusal"]


def one_running_and_one_refused():
    """Both want the link from b to c. Only the running one needs the switch a."""
    network = FakeNetwork(LINE).start()
    network.put_group(reserved(60, ends="ad"))
    network.put_group(reserved(60, SECOND, ends="bc"))

    def check():
        assert network.packet(A).finish().copies == {("d", 1): 1}
        assert network.packet(B, SECOND).finish().crossed == []

    network.keep_checking(check)
    return network


@with_and_without_a_state_folder
@pytest.mark.parametrize("late", "ad")
def test_a_running_reservation_counts_while_one_of_its_switches_is_late(has_folder, late):
    network = one_running_and_one_refused()
    restart(network, has_folder)
    network.start(without=late).wait(3)
    assert views.reserved_mbps(network.core)["b", "c"] >= 60
    network.connect(late)
    network.wait(3)
    assert [row["reserved_mbps"] for row in views.groups(network.core)] == [60, 0]


def test_a_running_reservation_counts_while_its_sources_switch_is_away():
    network = one_running_and_one_refused()
    network.disconnect("a")
    network.put_group(reserved(60, SECOND, ends="bc", priority=1))  # Nothing can stop the first.
    network.wait(3)
    assert network.group_row(SECOND)["in_the_way"] == (("b", "c"),)


@pytest.mark.parametrize("change", [None, reserved(30, ends="ad")], ids=["deleted", "lowered"])
def test_bandwidth_is_free_only_once_the_switch_has_confirmed_that(change):
    network = one_running_and_one_refused()
    network.stalled["a"] = []
    if change:
        network.put_group(change)
    else:
        network.tell(messages.SetGroup(ADDRESS, None))
    network.wait(3)
    network.after_flow_change = lambda: None
    network.resume("a")
    network.wait(0.2)
    assert network.send(B, SECOND)[0] == {C: 1}


@pytest.mark.parametrize("drain", [("a", "b"), ("b",)])
@pytest.mark.parametrize("order", ["abcde", "edcba", "bdeca"])
def test_a_drain_just_after_a_restart_is_safe_only_once_no_packet_crosses(drain, order):
    network = FakeNetwork(RING, [static_group("a", "c")]).start()
    network.restart()
    network.tell(messages.SetDrain(drain, True))
    for node in order:
        assert not views.drains(network.core)[0]["safe"] or network.send(A)[1] == NARROW
        network.connect(node)
        network.wait(0.5)
    network.wait(4)
    assert views.drains(network.core)[0]["safe"]
    assert network.send(A) == ({C: 1}, NARROW)


def test_making_room_moves_no_stream_onto_a_drained_link():
    network = FakeNetwork(RING, [reserved(50)]).start()
    network.tell(messages.SetDrain(("a", "d"), True))
    network.put_group(reserved(80, SECOND))
    network.wait(2)
    assert [network.send(A, address)[1] for address in (ADDRESS, SECOND)] == [WIDE, []]
    assert views.drains(network.core)[0]["safe"]
    assert network.group_row(SECOND)["in_the_way"] == (("a", "b"),)


@pytest.mark.parametrize("method", ["priced", "kmb-bw"])
@pytest.mark.parametrize("terms", [{}, {"rate_mbps": 20}])
def test_a_drain_whose_way_round_is_congested_moves_a_stream_once(method, terms):
    many_receivers = static_group("a", "d", "c", "e", address=SECOND)
    groups = [static_group("a", "c", **terms), many_receivers]
    network = FakeNetwork(RING, groups, routing={"method": method}).start()
    network.tell(messages.SetPin(SECOND, (*NARROW, ("c", "e"))))
    network.streams_mbps = {(A, ADDRESS): 20, (A, SECOND): 60}
    network.background_mbps = dict.fromkeys(NARROW, 50)
    network.wait(4)
    assert network.send(A)[1] == WIDE
    before = len(network.reroute_reasons())

    def check():
        assert len(network.reroute_reasons()) <= before + 1

    network.keep_checking(check)
    network.tell(messages.SetDrain(("a", "b"), True))
    network.wait(10)
    assert network.send(A) == ({C: 1}, NARROW)
    assert views.drains(network.core)[0]["safe"]


def test_a_drained_link_still_serves_a_receiver_that_has_no_other_path():
    network = FakeNetwork(RING).start()
    network.tell(messages.SetDrain(("c", "e"), True))
    network.put_group(reserved(5, ends="ae"))
    assert network.send(A)[0] == {("e", 1): 1}
    assert not views.drains(network.core)[0]["safe"]
    assert ["drained"] * 2 in [row["status"] for row in views.links(network.core)]


def restart_with_groups(network, groups):
    state = network.saved_state()
    network.config = network.config.model_copy(update={"groups": tuple(groups)})
    network.restart(state)
    network.start()


@pytest.mark.parametrize("deleted", [True, False])
def test_the_config_file_decides_again_once_it_has_said_what_the_api_did(deleted):
    network = FakeNetwork(RING, [static_group("a", "d")]).start()
    group = None if deleted else StaticGroup(**static_group("a", "c"))
    network.tell(messages.SetGroup(ADDRESS, group))
    restart_with_groups(network, [group] if group else [])
    restart_with_groups(network, [StaticGroup(**static_group("a", "b"))])
    assert network.send(A)[0].get(B) == 1


def test_the_newest_deletion_is_remembered_though_the_clock_stepped_back():
    catalog = GroupCatalog([])
    for number in range(MAX_TOMBSTONES):
        catalog.write(f"239.2.0.{number}", None, unix_time=1.8e9)
    catalog.write(ADDRESS, None, unix_time=1.7e9)
    assert catalog.knows(ADDRESS) and not catalog.knows("239.2.0.0")


@pytest.mark.parametrize(
    "fields",
    [
        {"address": "10.0.2.1", "group": static_group("a", "b")},
        {"address": ADDRESS, "grant": {"terms": [-5, True, 0, None]}},
        {"address": ADDRESS, "grant": {"terms": [5, True, 0, -1]}},
    ],
)
def test_a_stored_record_that_no_controller_wrote_is_refused(fields):
    with pytest.raises(ValidationError):
        GroupRecord.model_validate(fields)


def test_a_new_receiver_gets_no_path_that_is_over_the_bound():
    delays_ms = [1, 1, 10, 10, 1]
    topology = Topology("abcde", [*WIDE, *NARROW, "ce"], capacity_mbps=[90] * 5, delay_ms=delays_ms)
    network = FakeNetwork(topology)
    link_state = Snapshot(topology, [90] * 5, delays_ms, [0] * 5)
    network.core = Controller(network.config, topology, link_state)
    network.start()
    local = static_group("a", max_delay_ms=1, address=SECOND) | {
        "receivers": [{"node": "a", "port": 2}]
    }
    network.put_group(local)
    network.put_group(local | {"receivers": [*local["receivers"], {"node": "c", "port": 1}]})
    assert network.send(A, SECOND)[0] == {("a", 2): 1}

    network.put_group(static_group("a", "b", max_delay_ms=12))
    network.set_link("a", "b", False)
    network.wait(1)
    network.put_group(static_group("a", "b", "e", max_delay_ms=12))  # It could get there in 21 ms.
    network.wait(6)
    assert network.send(A)[0] == {B: 1}
