"""Controllers that share switches, which follow OpenFlow 1.3.5, section 6.3.5."""

from hypothesis import given
from hypothesis import strategies as st

from rllib_m4mr.controller.openflow.election import Election, Role, RoleRefusal, RoleReply

NODES = "abc"


class FakeSwitches:
    """Switches that answer role requests. `reach` has the nodes that each controller reaches."""

    def __init__(self):
        self.generations = dict.fromkeys(NODES)
        self.masters = dict.fromkeys(NODES)
        self.reach = {}
        self.now = 0

    def join(self, nodes=NODES, election=None):
        election = election or Election()
        self.reach.setdefault(election, set()).update(nodes)
        self._answer(election, [request for node in nodes for request in election.on_connect(node)])
        return election

    def cut(self, election, nodes):
        for node in nodes:
            self.reach[election].discard(node)
            election.on_disconnect(node)

    def wait(self, seconds):
        for _ in range(round(10 * seconds)):
            self.now += 0.1
            for election in self.reach:
                self._answer(election, election.tick(self.now))

    def _answer(self, election, requests):
        for request in requests:
            node = request.node
            generation = self.generations[node]
            if request.role is not Role.NO_CHANGE:
                if generation is not None and request.generation < generation:
                    requests += election.on_answer(node, RoleRefusal(request, stale=True))
                    continue
                generation = request.generation
                self.generations[node] = generation
                if request.role is Role.MASTER:
                    self.masters[node] = election
            role = Role.MASTER if self.masters[node] is election else Role.SLAVE
            requests += election.on_answer(
                node, RoleReply(role, 2**64 - 1 if generation is None else generation)
            )


def test_the_first_leads_at_once_and_the_second_only_when_that_dies():
    switches = FakeSwitches()
    first = switches.join()
    assert first.leading
    second = switches.join()
    switches.wait(60)
    assert (first.leading, second.leading, second.standing_by) == (True, False, True)
    del switches.reach[first]
    switches.wait(3.6)
    assert set(switches.masters.values()) == {second}
    switches.join(election=first)
    switches.wait(10)
    assert (first.leading, first.standing_by, second.leading) == (False, True, True)


def test_switches_without_roles_are_served():
    election = Election()
    (request,) = election.on_connect("a")
    election.on_answer("a", RoleRefusal(request, stale=False))
    assert election.leading


@given(st.lists(st.tuples(st.integers(0, 2), st.sets(st.sampled_from(NODES)), st.integers(0, 5))))
def test_after_any_partitions_one_leads_every_switch(cuts):
    switches = FakeSwitches()
    elections = [switches.join() for _ in range(3)]
    for number, nodes, seconds in [*cuts, *((number, set(), 0) for number in range(3))]:
        election = elections[number]
        switches.cut(election, nodes)
        switches.join(sorted(set(NODES) - nodes - switches.reach[election]), election)
        switches.wait(seconds)
    switches.wait(10)
    (leader,) = [election for election in elections if election.leading]
    assert set(switches.masters.values()) == {leader}
