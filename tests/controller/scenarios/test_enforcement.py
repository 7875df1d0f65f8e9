"""The meters that hold other traffic back for reservations, and the reserved streams' marks."""

import pytest

from fault_simulation.invariants.policing import check_held, other_traffic
from fault_simulation.model import wire
from fault_simulation.model.layout import Layout
from fault_simulation.model.writes import GroupSpec
from fault_simulation.runner import simulating
from fault_simulation.steps import DeleteGroup, FillTable, PutGroup, Wait
from rllib_m4mr.controller.core.enforcement.fair_shares import fair_shares
from rllib_m4mr.controller.core.flows import SharedMeter

RESERVED, OTHER, COPIED = "239.0.0.1", "239.0.0.2", "239.0.0.3"
LINE = (("1", "2", 100), ("2", "3", 100))
GROUPS = ((RESERVED, GroupSpec("1:1", ("2:1",), 40, 0)), (OTHER, GroupSpec("1:2", ("3:1",))))


def shared_mbps(simulation, node="1"):
    meters = simulation.world.switches[node].tables.meters.values()
    return sorted(meter.rate_kbps / 1000 for meter in meters if meter.is_shared)


def sender_to(simulation, address):
    (sender,) = (s for s in simulation.world.traffic.senders.values() if s.address == address)
    return sender


def assert_held(simulation, reserved_mbps):
    port, _ = simulation.world.cables[0].ends
    meter_ids = other_traffic(simulation.world, [sender_to(simulation, RESERVED)])[port]
    assert meter_ids
    check_held(port, reserved_mbps, meter_ids)


def test_other_traffic_gets_what_is_left_and_only_while_something_is_reserved():
    with simulating(Layout(LINE, GROUPS, unicast=True)) as simulation:
        assert_held(simulation, 40)
        assert [shared_mbps(simulation, node) for node in "123"] == [[57], [], []]
        simulation.play(PutGroup(RESERVED, GroupSpec("1:1", ("2:1",), 70, 0)), Wait(0.5))
        assert shared_mbps(simulation) == [27]
        assert simulation.api["status"]["warnings"] == []
        # A stream that switch 1 also delivers itself has its own meter, which follows its rate.
        simulation.play(PutGroup(COPIED, GroupSpec("1:2", ("1:1", "2:1"), rate_mbps=12)), Wait(5))
        assert_held(simulation, 70)
        assert shared_mbps(simulation) == pytest.approx([6, 21], abs=1.5)
        simulation.play(DeleteGroup(RESERVED), Wait(3))
        assert shared_mbps(simulation) == []


def test_other_traffic_is_held_throughout_a_restart_and_never_becomes_a_reservation():
    with simulating(Layout(LINE, GROUPS, marks=True)) as simulation:
        (process,) = simulation.world.processes
        process.kill()
        process.start()
        for _ in range(800):
            simulation.play(Wait(0.005))
            assert_held(simulation, 40)
        assert [row["reserved_mbps"] for row in simulation.api["groups"]] == [40, 0]
        simulation.play(Wait(2))
        assert shared_mbps(simulation) == [57]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"meters": False, "unicast": True}, "These switches have no meters: 1."),
        ({"unicast": False}, "Unicast is left to another app, and is not held back."),
        ({"police": False}, "Other traffic is not held back, since `reservations.police` is off."),
    ],
)
def test_a_reservation_that_is_not_enforced_says_why(settings, cause):
    with simulating(Layout(LINE, GROUPS, **settings)) as simulation:
        assert [row["unenforced"] for row in simulation.api["groups"]] == [[cause], []]
        warnings = simulation.api["status"]["warnings"]
        assert any(cause in text for text in warnings) == simulation.world.layout.police
        assert bool(shared_mbps(simulation)) == ("Unicast" in cause)


def test_a_full_meter_table_costs_no_packet_and_is_tried_again():
    with simulating(Layout(LINE, GROUPS[:1], unicast=True)) as simulation:
        simulation.play(FillTable("1", "meters", 0, 2))
        simulation.play(PutGroup(COPIED, GroupSpec("1:2", ("1:1", "2:1"))), Wait(1))
        assert len(sender_to(simulation, COPIED).journey.paths) == 2
        cause = "These switches have run out of meters: 1."
        assert simulation.api["groups"][0]["unenforced"] == [cause]
        simulation.play(Wait(4))
        assert_held(simulation, 40)
        assert simulation.api["groups"][0]["unenforced"] == []


def test_only_reserved_streams_are_marked_and_a_switch_without_queues_still_carries_them():
    def marks(address):
        entries = sender_to(simulation, address).journey.entries
        kinds = (wire.SET_QUEUE, wire.SET_DSCP)
        return [[value for kind, value in entry.mod.actions if kind in kinds] for entry in entries]

    with simulating(Layout(LINE, GROUPS, unicast=True, marks=True)) as simulation:
        assert (marks(RESERVED), marks(OTHER)) == ([[1, 46], [1]], [[], [], []])
        simulation.world.switches["3"].tables.has_queues = False
        simulation.play(PutGroup(RESERVED, GroupSpec("1:1", ("2:1", "3:1"), 40, 0)), Wait(0.5))
        assert marks(RESERVED) == [[1, 46], [1], []]
        row = simulation.api["groups"][0]
        assert row["installed"]
        assert row["unenforced"] == ["These switches refuse the queue or the DSCP: 3."]


def test_shares_are_max_min_fair_and_what_nobody_wants_is_shared_too():
    first, second, both = SharedMeter((1,)), SharedMeter((2,)), SharedMeter((1, 2))
    left_mbps = {1: 10, 2: 30}
    shares = fair_shares(left_mbps, {first: 99, second: 99, both: 99})
    assert shares == pytest.approx({first: 5, second: 25, both: 5})
    shares = fair_shares(left_mbps, {first: 1, second: 1, both: 7})
    assert shares == pytest.approx({first: 2, second: 22, both: 8})
