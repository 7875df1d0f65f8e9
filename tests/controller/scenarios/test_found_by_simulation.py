"""Faults that the simulation found, each cut down to a few steps. The invariants are the check."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from fault_simulation.invariants import ViolationError
from fault_simulation.model.layout import Layout
from fault_simulation.model.writes import GroupSpec
from fault_simulation.mutations import links_are_pairs_of_nodes
from fault_simulation.runner import simulating
from fault_simulation.scenario import Scenario
from fault_simulation.shrinking import failure_of, shrink
from fault_simulation.steps import (
    Congest,
    CrashRouter,
    CutControl,
    DelayMessages,
    DeleteGroup,
    Drain,
    FailCable,
    FailHostPort,
    FillTable,
    Join,
    Leave,
    PutGroup,
    Restart,
    Send,
    Wait,
)
from rllib_m4mr.controller.config import MeasureConfig
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.trees.access import LinkAccess, Resource

A = "239.0.0.1"
B = "239.0.0.2"
LINE = Layout(cables=(("1", "2", 100), ("2", "3", 100)))
LEARNED = [Send("1:1", A), Join("3:1", A), Wait(2)]
FOUND = {
    "a learned flow outranks its static successor": [*LEARNED, PutGroup(A, GroupSpec("1:1"))],
    "a leftover learned flow outranks it": [
        *LEARNED,
        Restart(0.01),
        Wait(0.02),
        PutGroup(A, GroupSpec("1:1", ("2:1",))),
        Wait(5),
    ],
    "the router dies before it admits the successor": [
        *LEARNED,
        CrashRouter(),
        PutGroup(A, GroupSpec("1:1", rate_mbps=5)),
    ],
    "a full table refuses the successor": [
        *LEARNED,
        FillTable("3", "flows", 0, 4),
        PutGroup(A, GroupSpec("1:1")),
    ],
    "a group with members is deleted while its source's switch is away": [
        PutGroup(A, GroupSpec("1:1")),
        Join("3:1", A),
        Wait(1),
        CutControl("1", 4),
        Wait(0.1),
        DeleteGroup(A),
        Wait(4),
    ],
    "a member's port is taken off the static receivers during a restart": [
        PutGroup(A, GroupSpec("1:1", ("1:2", "3:1"))),
        Join("1:2", A),
        Wait(1),
        Restart(0.01),
        Wait(0.02),
        PutGroup(A, GroupSpec("1:1", ("3:1",))),
        Wait(6),
    ],
    "a group loses its terms under a member that names its sender": [
        PutGroup(A, GroupSpec("1:1", rate_mbps=5)),
        Join("3:1", A, "1:1"),
        Wait(1),
        PutGroup(A, GroupSpec("1:1")),
    ],
    "two writes wait for one election": [
        *LEARNED,
        Restart(0.01),
        Wait(1),
        PutGroup(A, GroupSpec("1:1", rate_mbps=5)),
        Wait(0.61),
        PutGroup(A, GroupSpec("1:1")),
        Wait(3),
    ],
    "a tree grows before its meter is lowered": [
        PutGroup(A, GroupSpec("1:1", ("2:1",), 70, 0)),
        PutGroup(B, GroupSpec("2:2", ("3:1",), 50, 0)),
        Wait(1),
        DelayMessages("1", 0.3, 0, 1),
        PutGroup(A, GroupSpec("1:1", ("2:1", "3:1"), 20, 0)),
    ],
    "an inherited flow sends into a switch that refused its branch": [
        PutGroup(A, GroupSpec("1:1", ("2:1",))),
        Wait(1),
        FillTable("3", "flows", 0, None),
        Drain(("2", "3")),
        PutGroup(A, GroupSpec("1:1", ("2:1", "3:1"), 20, 0)),
        Wait(0.5),
        Restart(0.01),
        Wait(4),
    ],
}


@pytest.mark.parametrize("name", FOUND)
def test_it_breaks_no_invariant(name):
    with simulating(LINE) as simulation:
        simulation.play(*FOUND[name], Wait(3))
        (sender, *_) = simulation.world.traffic.senders.values()
        assert sender.journey.arrivals


def test_a_link_stays_booked_while_a_switch_refuses_to_stop_sending_on_it():
    with simulating(replace(LINE, replication="groups")) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1", "2:2", "3:1"), 20, 0)), Wait(4))
        simulation.play(FillTable("2", "groups", 0, None))
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1", "2:2"), 20, 0)), Wait(4))
        assert [row["reserved_mbps"] for row in simulation.api["links"]] == [[20, 0], [20, 0]]


@pytest.mark.parametrize("rate_mbps", [None, 5])
def test_a_receiver_behind_a_full_switch_gets_another_path(rate_mbps):
    with simulating(Layout((*LINE.cables, ("1", "3", 50)))) as simulation:
        simulation.play(Congest(2, 1.0, 3), Wait(2.5), FillTable("2", "flows", 0, None))
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1", "3:1"), rate_mbps)), Wait(3))
        (sender,) = simulation.world.traffic.senders.values()
        assert [host.name for host in sender.journey.paths] == ["3:1"]


def test_one_full_switch_does_not_keep_a_former_intruder_from_the_others():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:2")), Send("1:1", A), Wait(1))
        simulation.play(FillTable("3", "flows", 0, None))
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1", "3:1"))), Wait(1))
        _, sender = simulation.world.traffic.senders.values()
        assert [host.name for host in sender.journey.paths] == ["2:1"]


def test_a_deleted_stream_stays_booked_until_its_switch_can_be_told():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",), 20, 0)), Wait(1))
        simulation.play(CutControl("1", 4), Wait(0.1), DeleteGroup(A), Wait(3))
        assert simulation.api["links"][0]["reserved_mbps"] == [20, 0]
        simulation.play(Wait(3))
        assert simulation.api["links"][0]["reserved_mbps"] == [0, 0]


@pytest.mark.parametrize("described", [True, False])
def test_a_link_between_forgotten_switches_is_not_called_safe(described):
    with simulating(replace(LINE, described=described)) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",))), Drain(("1", "2")), Wait(1))
        simulation.play(CutControl(None, 20), Wait(18))
        assert simulation.api["drains"][0]["unread"] == ["1", "2"]


@pytest.mark.parametrize("start", [LEARNED, [PutGroup(A, GroupSpec("1:1", ("3:1",))), Wait(2)]])
def test_the_flow_of_a_source_that_is_unplugged_during_a_restart_is_deleted(start):
    with simulating(LINE) as simulation:
        simulation.play(*start, Restart(0.01), FailHostPort("1:1", 6), Wait(5.9))
        (sender,) = simulation.world.traffic.senders.values()
        assert not sender.trace(as_if_working=[sender.host.port.cable]).links
        simulation.play(Wait(3))
        assert sender.journey.arrivals


def test_a_link_is_not_called_safe_while_a_former_source_that_is_away_sends_over_it():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("3:1",))), Wait(1), Drain(("1", "2")))
        simulation.play(CutControl(None, 17), CutControl("1", 30), Wait(16))
        simulation.play(PutGroup(A, GroupSpec("3:2")), Wait(4))
        assert simulation.api["drains"][0]["moving"] == [A]


def test_a_link_from_a_forgotten_source_is_safe_only_once_its_far_end_has_stopped_forwarding():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",))), Wait(1), Drain(("1", "2")))
        simulation.play(CutControl("1", 30), Wait(14), DelayMessages("2", 3, 0, 4), Wait(4))
        assert not simulation.api["drains"][0]["safe"]
        simulation.play(Wait(6))
        assert simulation.api["drains"][0]["safe"]


def test_a_refusal_is_not_put_down_to_another_stream_of_the_group():
    with simulating(LINE) as simulation:
        simulation.play(Send("1:1", A), Send("1:2", A), Wait(1), FillTable("2", "flows", 1, None))
        simulation.play(Join("2:1", A), Wait(3))
        for sender in simulation.world.traffic.senders.values():
            is_refused = bool(simulation.api.row_of(sender)["refusal"])
            assert is_refused == (not sender.journey.arrivals)


@pytest.mark.parametrize("described", [True, False])
@pytest.mark.parametrize("rate_mbps", [None, 5])
@pytest.mark.parametrize("spare_cables", [[("1", "2", 100)], [("1", "3", 100), ("2", "3", 100)]])
def test_a_stream_that_is_on_a_detour_is_taken_over_with_no_gap(spare_cables, rate_mbps, described):
    layout = Layout((*spare_cables, ("1", "2", 100)), protect=True, described=described)
    with simulating(layout) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",), rate_mbps)), Wait(5))
        (sender,) = simulation.world.traffic.senders.values()
        (port,) = sender.journey.links
        simulation.play(Restart(0.01), FailCable(simulation.world.cables.index(port.cable), None))
        simulation.play(DelayMessages("2", 0.05, 0, 8), Wait(8))
        assert simulation.api.row_of(sender)["installed"]
        assert sender.journey.arrivals


@pytest.mark.parametrize(
    "hindrance",
    [
        [FillTable("2", "flows", 0, None), PutGroup(B, GroupSpec("1:1", ("2:1",))), Wait(0.1)],
        [CutControl("2", 2), Wait(0.1)],
    ],
)
def test_a_failed_cable_is_replaced_with_no_gap_where_no_new_tag_can_go_in(hindrance):
    with simulating(Layout((("1", "2", 100),) * 2, protect=True)) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",))), Wait(5))
        (sender,) = simulation.world.traffic.senders.values()
        (port,) = sender.journey.links
        simulation.play(*hindrance, DelayMessages("2", 0.05, 0, 4))
        simulation.play(FailCable(simulation.world.cables.index(port.cable), None), Wait(8))
        assert simulation.api.row_of(sender)["installed"]


def test_a_link_is_put_back_only_once_it_is_known_to_be_shed():
    with simulating(replace(LINE, fast_leave=True)) as simulation:
        simulation.play(*LEARNED, DelayMessages("1", 0.3, 0, 1), Leave("3:1", A), Wait(0.05))
        simulation.play(Join("2:1", A), Wait(2))
        (sender,) = simulation.world.traffic.senders.values()
        assert [host.name for host in sender.journey.paths] == ["2:1"]


def test_a_tree_that_grows_back_does_not_run_into_the_branches_beyond_an_old_break():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1", "3:1"), 70, 0)), Wait(1))
        simulation.play(Restart(0.01), FailCable(0, 8), Wait(6))
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",), 70, 0)), Wait(0.1))
        simulation.play(PutGroup(B, GroupSpec("2:2", ("3:2",), 70, 0)), Wait(1))
        simulation.play(DelayMessages("2", 0.05, 0, 4), Wait(4))
        assert all(sender.journey.arrivals for sender in simulation.world.traffic.senders.values())


def test_a_note_that_a_full_switch_refuses_is_kept_in_another():
    with simulating(replace(LINE, standby=True)) as simulation:
        simulation.play(FillTable("1", "flows", 1, None), PutGroup(A, GroupSpec("1:1", ("3:1",))))
        simulation.play(Wait(1), Restart(60), Wait(6))
        assert [row["address"] for row in simulation.api["static-groups"]] == [A]


def test_a_named_sender_does_not_fall_to_the_flow_of_a_static_stream_that_is_ending_too():
    with simulating(LINE) as simulation:
        simulation.play(Send("1:1", A), Join("3:1", A, "1:1"), Wait(2))
        simulation.play(PutGroup(A, GroupSpec("1:1")), Wait(1), DeleteGroup(A), Wait(2))
        (sender,) = simulation.world.traffic.senders.values()
        assert [host.name for host in sender.journey.paths] == ["3:1"]


def test_an_inherited_flow_counts_when_its_sender_has_a_stream_on_another_port():
    with simulating(LINE) as simulation:
        simulation.play(*LEARNED, Join("1:2", A, "1:1"), Drain(("1", "2")), Wait(1))
        simulation.play(CutControl("3", 10), Restart(0.01), Wait(1))
        simulation.play(PutGroup(A, GroupSpec("1:1", rate_mbps=5)), Wait(0.61))
        simulation.play(PutGroup(A, GroupSpec("1:2")), Wait(4))
        (sender, *_) = simulation.world.traffic.senders.values()
        assert sender.journey.links
        assert simulation.api["drains"][0]["moving"] == [A]


def test_a_refusal_stands_until_the_switch_has_answered_the_next_try():
    with simulating(LINE) as simulation:
        simulation.play(FillTable("3", "flows", 0, 6), PutGroup(A, GroupSpec("1:1", ("3:1",))))
        simulation.play(Wait(1), DelayMessages("3", 0.3, 0, 3))
        for _ in range(20):
            simulation.play(Wait(0.1))
            (row,) = simulation.api["groups"]
            assert row["refusal"] == "There is no room for its flows in switch 3."
        simulation.play(Wait(5))
        assert simulation.api["groups"][0]["refusal"] is None


def test_a_sender_that_waits_for_its_static_stream_is_given_that_streams_refusal():
    with simulating(LINE) as simulation:
        simulation.play(PutGroup(A, GroupSpec("1:2")), Send("1:1", A), Wait(1))
        simulation.play(FillTable("1", "flows", 0, None))
        simulation.play(PutGroup(A, GroupSpec("1:1", ("2:1",), 20, 0)), Wait(1.5))
        refusals = {row["sender"]: row["refusal"] for row in simulation.api["groups"]}
        assert refusals["10.0.1.1"] == "There is no room for its flows in switch 1."


def test_switches_that_stay_full_are_tried_again_together():
    access = LinkAccess(LinkMonitor(MeasureConfig(), None, None))
    tries = []
    for now in range(40):
        tries.append(access.expire_shortages(now))
        access.on_shortage("1", Resource.FLOWS, now)
        if now >= 3:
            access.on_shortage("2", Resource.FLOWS, now)
    assert [nodes for nodes in tries[14:] if nodes] == [{"1", "2"}] * 4


def test_a_failure_shrinks_to_the_steps_that_cause_it(monkeypatch):
    links_are_pairs_of_nodes(monkeypatch)
    layout = Layout(cables=(("1", "2", 100), ("1", "2", 100)), unicast=True)
    needed = [PutGroup(A, GroupSpec("1:1", ("2:1",))), Wait(0.5), FailCable(0, None)]
    shrunk = shrink(Scenario(layout, [Join("2:2", B), *needed, Send("2:2", B)]))
    assert [step for step in shrunk.steps if step != Wait(0.5)] == [needed[0], needed[2]]
    assert not shrunk.layout.unicast
    assert isinstance(failure_of(shrunk), ViolationError)


@pytest.mark.slow
def test_the_first_seeds_break_no_invariant():
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "fault_simulation", "--events", "150000", "--no-shrink"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "broke no invariant" in result.stdout
