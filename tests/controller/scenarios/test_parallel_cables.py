"""Several cables between two switches: each is booked, measured and used by itself."""

import itertools
import random

import pytest

from fault_simulation.model.layout import Layout
from fault_simulation.model.writes import GroupSpec
from fault_simulation.runner import simulating
from fault_simulation.steps import DeleteGroup, PutGroup, Wait
from rllib_m4mr.collectors.topologies.loading import load_topology
from rllib_m4mr.envs.delivery.packing import can_pack

TWINS = (("1", "2", 20), ("1", "2", 20))


def reserve(number, rate_mbps, priority=0):
    return PutGroup(f"239.0.0.{number}", GroupSpec("1:1", ("2:1",), rate_mbps, priority)), Wait(0.4)


def cables_taken(simulation):
    """Return the position of the cable that each delivered stream crosses, by its last number."""
    world = simulation.world
    return {
        int(sender.address[-1]): world.cables.index(sender.journey.links[0].cable)
        for sender in world.traffic.senders.values()
        if sender.journey.arrivals
    }


def cut(simulation, position):
    cable = simulation.world.cables[position]
    cable.cuts += 1
    simulation.world.update_cable(cable)


@pytest.mark.parametrize("described", [True, False])
def test_a_reservation_must_fit_on_one_cable_and_may_displace_a_lower_one(described):
    with simulating(Layout(TWINS, described=described)) as simulation:
        simulation.play(*reserve(1, 11), *reserve(2, 11, 1), *reserve(3, 11), Wait(3))
        taken = cables_taken(simulation)
        assert (taken.keys(), set(taken.values())) == ({1, 2}, {0, 1})
        assert simulation.api["groups"][2]["refusal"] == "There is no room for 11 Mbit/s on 1>2."
        (link,) = simulation.api["links"]
        assert (link["capacity_mbps"], link["reserved_mbps"]) == (40, [22, 0])
        assert link["load_mbps"] == pytest.approx([22, 0], abs=0.1)
        assert [row["load_mbps"][0] for row in link["cables"]] == pytest.approx([11, 11], abs=0.1)
        simulation.play(*reserve(4, 11, 2))
        assert cables_taken(simulation) == {2: taken[2], 4: taken[1]}


def test_a_reservation_changes_cable_without_loss_to_make_room():
    with simulating(Layout(TWINS)) as simulation:
        simulation.play(*reserve(1, 8), *reserve(2, 12), *reserve(3, 8), DeleteGroup("239.0.0.2"))
        simulation.play(Wait(0.4), *reserve(4, 15), Wait(0.5))
        taken = cables_taken(simulation)
        assert taken[1] == taken[3] != taken[4]


def test_when_a_cable_fails_those_that_fit_move_and_the_others_stay_undisturbed():
    with simulating(Layout(TWINS)) as simulation:
        simulation.play(*reserve(1, 11), *reserve(2, 5), *reserve(3, 11))
        taken = cables_taken(simulation)
        assert taken[1] == taken[2] != taken[3]
        cut(simulation, taken[1])
        simulation.play(Wait(0.5))
        assert cables_taken(simulation) == {2: taken[3], 3: taken[3]}
        assert simulation.api["links"][0]["capacity_mbps"] == 20
        assert (
            "A cable of link 1-2 is down or was not found." in simulation.api["status"]["warnings"]
        )


def test_one_cable_is_the_others_detour_and_a_restart_moves_nothing():
    with simulating(Layout(TWINS, protect=True)) as simulation:
        simulation.play(*reserve(1, 11), *reserve(2, 11))
        taken = cables_taken(simulation)
        (process,) = simulation.world.processes
        process.kill()
        process.start()
        simulation.play(Wait(5))
        assert (cables_taken(simulation), simulation.api["reroutes"]) == (taken, [])
        trees = simulation.api["trees"]
        assert [(row["detours"], row["unprotected"]) for row in trees] == [([["1", "2"]], [])] * 2
        process.kill()
        cut(simulation, 0)
        simulation.play(Wait(0.1))
        assert cables_taken(simulation) == {1: 1, 2: 1}


def test_reservations_that_an_earlier_release_put_on_one_cable_are_spread():
    with simulating(Layout((("1", "2", 40), ("1", "2", 40)))) as simulation:
        simulation.play(*reserve(1, 11), *reserve(2, 11))
        assert len(set(cables_taken(simulation).values())) == 1
        simulation.world.layout = Layout(TWINS)  # What the next controller is told.
        (process,) = simulation.world.processes
        process.kill()
        process.start()
        simulation.play(Wait(6))
        assert set(cables_taken(simulation).values()) == {0, 1}


def test_unreserved_streams_are_spread_and_leave_a_congested_cable():
    groups = tuple((f"239.0.0.{number}", GroupSpec("1:1", ("2:1",))) for number in (1, 2, 3))
    with simulating(Layout(TWINS, groups)) as simulation:
        taken = cables_taken(simulation)
        assert taken[1] == taken[3] != taken[2]
        simulation.world.traffic.count()
        for sender in simulation.world.traffic.senders.values():
            sender.rate_mbps = 2 if sender.address.endswith("2") else 12
        simulation.play(Wait(4))
        taken = cables_taken(simulation)
        assert taken[1] != taken[3]


def test_a_topology_file_keeps_the_capacity_of_each_parallel_link(tmp_path):
    file = tmp_path / "links.csv"
    file.write_text("u,v,capacity_mbps,delay_ms\na,b,30,1\na,b,10,1\nb,c,5,1\n")
    topology = load_topology(file)
    assert topology.capacity_mbps.tolist() == [40, 5]
    assert topology.parallel_mbps == {("a", "b"): (10, 30)}


def test_packing_agrees_with_trying_every_assignment():
    rng = random.Random(0)
    for _ in range(200):
        cables = tuple(rng.choices([10, 20, 30], k=rng.randint(2, 3)))
        rates = tuple(rng.choices(range(1, 20), k=rng.randint(1, 5)))
        fits = any(
            all(
                sum(rate for rate, at in zip(rates, places, strict=True) if at == index) <= mbps
                for index, mbps in enumerate(cables)
            )
            for places in itertools.product(range(len(cables)), repeat=len(rates))
        )
        assert can_pack(rates, cables) == fits
