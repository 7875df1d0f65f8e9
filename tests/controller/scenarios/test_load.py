"""Many new streams at once. The tests count the work, and read no clock."""

import sys
from collections import Counter

from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.core.groups.upkeep import MAX_FLOWS_PER_EVENT
from rllib_m4mr.controller.web import views
from support import frames
from support.fake_network import RING, FakeNetwork, static_group, torus

A = ("a", 1)
C = ("c", 1)
ADDRESSES = [f"239.2.0.{number}" for number in range(200)]


def count_calls(function, *arguments):
    """Call a function, and return how many Python functions that calls."""
    events = Counter()
    sys.setprofile(lambda _frame, event, _argument: events.update([event]))
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    return events["call"]


def joined_to_all():
    network = FakeNetwork(RING, routing={"method": "priced"}).start()
    for address in ADDRESSES:
        network.report(C, frames.TO_EX, address=address)
    return network


def test_200_streams_that_start_together_lose_nothing_while_their_flows_are_on_their_way():
    network = joined_to_all()
    network.stalled = {"b": [], "d": []}
    for _ in range(7):  # At 20 packets a second each. That is more than the limit's burst.
        assert [network.send(A, address)[0] for address in ADDRESSES] == [{C: 1}] * 200
        network.wait(0.05)
    for node in "bd":
        network.resume(node)
    assert not any(network.packet(A, address).finish().punts for address in ADDRESSES)


def test_a_stream_whose_flows_never_go_in_is_held_to_the_limit_after_all():
    network = FakeNetwork(RING, limits={"packet_ins_per_s": 20}).start()
    network.tables["a"] = RefusesIngress(network.tables["a"])
    network.send(A)
    network.wait(6)
    for _ in range(50):
        network.send(A)
    assert network.core.counts["limited_packets"] == 1


class RefusesIngress(dict):
    """A flow table that silently drops the flows of single senders."""

    def __setitem__(self, key, flow):
        if flow.match.sender is None:
            super().__setitem__(key, flow)


def test_the_200th_new_stream_takes_no_more_work_than_the_second():
    network = joined_to_all()
    network.stalled["b"] = []  # Streams that wait for a switch must not add to the work either.
    calls = []
    for address in ADDRESSES:
        event = messages.PacketIn(*A, network.packet(A, address).frame)
        if address in (ADDRESSES[1], ADDRESSES[-1]):
            calls.append(count_calls(network.tell, event))
        else:
            network.tell(event)
    second, last = calls
    assert last <= 1.1 * second


def test_a_report_that_names_60_senders_is_worked_off_in_small_steps():
    topology = torus(6)
    group = static_group("1", *topology.nodes[1::3])
    network = FakeNetwork(topology, [group], routing={"protect": True}).start(router=False)
    flows_of_one_stream = network.flow_count(*flows.STREAM_KINDS)
    handle = network.core.handle
    flows_by_event = []

    def counting_handle(event, now):
        commands = handle(event, now)
        flows_by_event.append(sum(isinstance(command, messages.AddFlow) for command in commands))
        return commands

    network.core.handle = counting_handle
    senders = [f"10.9.0.{number}" for number in range(60)]
    network.report(("22", 2), frames.ALLOW, senders)
    assert sum(flows_by_event) > 50 * flows_of_one_stream
    assert max(flows_by_event) < MAX_FLOWS_PER_EVENT + 2 * flows_of_one_stream
    assert all(row["installed"] for row in views.groups(network.core))
    assert network.send(("1", 1), sender=senders[-1])[0]["22", 2] == 1
