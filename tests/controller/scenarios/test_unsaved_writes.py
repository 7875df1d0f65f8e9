"""A write that can't be saved changes nothing, and leaves later writes unharmed."""

import json

import pytest

from fault_simulation.model.layout import Layout
from fault_simulation.model.writes import GroupSpec
from fault_simulation.runner import simulating
from fault_simulation.steps import Drain, FillDisk, Pin, PutGroup, Restart, Wait

ADDRESS = "239.0.0.1"
GROUP = f"/api/groups/{ADDRESS}"
TREE = f"/api/trees/{ADDRESS}"


def ask(simulation, method, path, body=None, process=None):
    statuses = []
    process = process or simulation.world.control.leader
    process.request(method, path, body, lambda status, _: statuses.append(status))
    while not statuses:
        simulation.play(Wait(0.1))
    return statuses[0]


def stored(process):
    return json.loads((process.state_dir / "groups.json").read_text())


def test_a_name_that_no_file_can_hold_is_refused_and_later_writes_are_saved():
    with simulating(Layout(described=False)) as simulation:
        assert ask(simulation, "PUT", GROUP, {"source": "\ud800"}) == 400
        assert simulation.api["groups"] == []
        assert ask(simulation, "PUT", GROUP, {"source": "1"}) == 200
        (group,) = stored(simulation.world.control.leader)["groups"]
        assert group["source"]["node"] == "1"


def test_with_a_full_disk_no_kind_of_write_changes_anything():
    with simulating(Layout()) as simulation:
        world = simulation.world
        simulation.play(PutGroup(ADDRESS, GroupSpec("1:1", ("2:1",))), Wait(1))
        simulation.play(Pin(ADDRESS, "1"), Drain(("3", "4")), Wait(4), FillDisk(9))

        def state():
            api = simulation.api
            pins = [(row["links"], row["pinned"]) for row in api["trees"]]
            return pins, api["drains"], stored(world.control.leader), world.table_changes

        before = state()
        for write in [
            ("PUT", GROUP, {"source": "2", "rate_mbps": 5}),
            ("PUT", "/api/groups/239.0.0.2", {"source": "2"}),
            ("DELETE", GROUP),
            ("PUT", TREE, {"links": [["1", "4"], ["4", "3"], ["3", "2"]]}),
            ("DELETE", TREE),
            ("PUT", "/api/drains/1/2"),
            ("DELETE", "/api/drains/3/4"),
        ]:
            assert ask(simulation, *write) == 507
            assert state() == before
        simulation.play(Wait(9))
        assert state() == before


@pytest.mark.parametrize(("other_leads", "status"), [(True, 409), (False, 200)])
def test_a_write_during_an_election_is_accepted_only_by_the_winner(other_leads, status):
    with simulating(Layout(standby=other_leads)) as simulation:
        process = simulation.world.control.leader
        simulation.play(Restart(5), Wait(5.5))
        assert ask(simulation, "PUT", "/api/drains/1/2", process=process) == status
