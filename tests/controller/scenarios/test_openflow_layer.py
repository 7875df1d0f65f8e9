"""Refusals, late replies and leftovers in a switch's group and meter tables."""

import pytest

from fault_simulation.model import wire
from fault_simulation.model.layout import Layout
from fault_simulation.model.writes import GroupSpec
from fault_simulation.runner import simulating
from fault_simulation.steps import CutControl, DelayMessages, DeleteGroup, FillTable, PutGroup, Wait

ADDRESS = "239.0.0.1"


def receivers(simulation):
    (sender,) = simulation.world.traffic.senders.values()
    return {host.name for host in sender.journey.paths}


@pytest.mark.parametrize(
    "fault", [FillTable("1", "groups", 0, 12), DelayMessages("1", 0, 3, 12)], ids=["full", "late"]
)
def test_a_live_flow_keeps_its_groups_until_its_replacement_is_in(fault):
    with simulating(Layout(protect=True, replication="groups")) as simulation:
        simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1",))), Wait(3), fault)
        for added in (("4:1",), ("4:1", "1:2"), ("4:1", "3:1")):
            simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1", *added))), Wait(4))
            assert "2:1" in receivers(simulation)
        simulation.come_to_rest()
        assert receivers(simulation) == {"2:1", "3:1", "4:1"}


def test_a_flow_is_refused_for_the_cause_of_its_groups_refusal():
    with simulating(Layout(protect=True)) as simulation:
        simulation.play(FillTable("1", "groups", 0, None))
        simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1",))), Wait(0.5))
        assert any("OUT_OF_GROUPS" in text for text in simulation.api["status"]["warnings"])


def test_an_experimenter_error_counts_as_a_refusal():
    with simulating(Layout(vendor_errors=True)) as simulation:
        simulation.play(FillTable("2", "flows", 0, 2))
        simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1",))), Wait(0.5))
        assert any("experimenter 0x2320" in text for text in simulation.api["status"]["warnings"])
        simulation.come_to_rest()
        assert receivers(simulation) == {"2:1"}


def test_our_unused_meter_is_deleted_after_a_reconnection_and_another_apps_is_not():
    with simulating(Layout()) as simulation:
        tables = simulation.world.switches["1"].tables
        simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1",), 40, 0)), Wait(1))
        (ours,) = tables.meters.values()
        simulation.play(DeleteGroup(ADDRESS), Wait(0.1), CutControl("1", 1))
        assert len(tables.unused_entries()[1]) == 1
        # Another app has one meter with a burst of its own, and one like ours that it uses.
        tables.meters[1] = ours._replace(body=ours.body[:8] + bytes([0, 0, 0, 9]) + ours.body[12:])
        tables.meters[2] = ours
        tables.apply_flow_mod(wire.FlowMod(0, 0, 0, 0, 5, ((wire.ETH_TYPE, 1, -1),), (), 2, b""))
        simulation.play(Wait(6))
        assert tables.meters.keys() == {1, 2}
