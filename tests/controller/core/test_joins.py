"""Single hosts: what each has joined, fast leave, and moving to another port."""

import socket

import pytest

from rllib_m4mr.controller.core.groups.joins import IgnoredJoin
from support import frames
from support.fake_network import ADDRESS, FakeNetwork
from support.frames import ALLOW, BLOCK, IS_EX, IS_IN, TO_EX, TO_IN

A = ("a", 1)
C = ("c", 1)
E = ("e", 1)
X = "10.9.0.1"
Y = "10.9.0.2"


def mac(host):
    return bytes([2, 9, 9, 9, 9, host])


def report(network, host, kind, senders=(), address=ADDRESS, place=C):
    message = frames.v3_report((kind, address, senders))
    network.inject(place, frames.ipv4(mac(host), f"10.8.0.{host}", "224.0.0.22", 2, message))


def queried_groups(network, place):
    got = network.frames_at_hosts[place]
    return [socket.inet_ntoa(f[42:46]) for f in got if f[12:14] + f[38:39] == b"\x08\0\x11"]


# Each report is a host, a type of record and its senders. No time passes.
@pytest.mark.parametrize(
    ("reports", "delivered"),
    [
        ([(1, TO_EX, []), (1, TO_IN, [])], set()),
        ([(1, TO_EX, []), (2, TO_EX, []), (1, TO_IN, [])], {X, Y}),
        ([(1, TO_EX, []), (2, TO_EX, []), (1, TO_IN, []), (2, TO_IN, [])], set()),
        ([(1, TO_EX, []), (2, ALLOW, [X]), (1, TO_IN, [])], {X}),
        ([(1, ALLOW, [X, Y]), (2, ALLOW, [X]), (1, BLOCK, [X, Y])], {X}),
        ([(1, ALLOW, [X]), (2, TO_EX, []), (1, BLOCK, [X])], {X, Y}),
        ([(1, TO_EX, []), (1, BLOCK, [X])], {Y}),
        ([(1, TO_EX, []), (2, TO_EX, []), (2, IS_IN, [X]), (1, TO_IN, [])], {X, Y}),
    ],
)
def test_fast_leave_stops_at_once_what_no_host_on_the_port_wants(reports, delivered):
    network = FakeNetwork(igmp={"fast_leave": True}).start()
    for host, kind, senders in reports:
        report(network, host, kind, senders)
    assert {sender for sender in (X, Y) if network.send(A, sender=sender)[0]} == delivered


@pytest.mark.parametrize(("fast_leave", "channels"), [(False, 7), (True, 1)])
def test_a_viewer_who_zaps_gets_one_channel_with_fast_leave(fast_leave, channels):
    network = FakeNetwork(igmp={"fast_leave": fast_leave}).start()
    addresses = [f"239.2.0.{number}" for number in range(10)]
    for address in addresses:
        network.igmp(C, frames.older_message(0x16, address))
        network.wait(0.3)
        if address != addresses[-1]:
            network.igmp(C, frames.older_message(0x17, address))
    assert sum(bool(network.send(A, address)[0]) for address in addresses) == channels


def test_fast_leave_waits_until_a_restarted_controller_knows_the_hosts():
    network = FakeNetwork(igmp={"fast_leave": True}).start()
    for host in (1, 2):
        report(network, host, TO_EX)
    network.send(A)
    network.restart()
    network.start()
    report(network, 1, TO_IN)
    assert network.send(A)[0] == {C: 1}


def test_joins_are_listed_by_host_with_those_that_were_ignored():
    network = FakeNetwork(igmp={"query_interval_s": 2}).start()
    report(network, 1, TO_EX, address="232.1.1.1")
    report(network, 2, ALLOW, [X], address="232.1.1.1")
    joins = network.core.groups.membership.joins_of("232.1.1.1")
    assert [join[:-1] for join in joins] == [
        ("10.8.0.1", "02:09:09:09:09:01", "c", 1, 0, True, set(), 3, IgnoredJoin.ANY_SOURCE),
        ("10.8.0.2", "02:09:09:09:09:02", "c", 1, 0, False, {X}, 3, None),
    ]
    network.wait(5.5)
    assert network.core.groups.membership.joins_of("232.1.1.1") == []


def test_a_member_that_moves_is_queried_at_once_and_its_old_port_is_pruned():
    network = FakeNetwork().start()
    report(network, 1, TO_EX)
    network.inject(E, frames.arp(mac(2)))
    assert queried_groups(network, E) == []
    network.inject(E, frames.arp(mac(1)))
    assert (queried_groups(network, E), queried_groups(network, C)) == (["0.0.0.0"], [ADDRESS])
    report(network, 1, IS_EX, place=E)
    network.wait(2.2)
    assert network.send(A)[0] == {E: 1}


def test_one_port_cannot_fill_the_list_with_ignored_joins():
    network = FakeNetwork().start()
    place = ("c", 1)
    records = [(TO_EX, f"232.1.1.{number}", ()) for number in range(100)]
    report = frames.v3_report(*records)
    for _ in range(2):
        network.inject(
            place,
            frames.ipv4(network.mac(place), network.ip(place), "224.0.0.22", frames.IGMP, report),
        )
        joins_of = network.core.groups.membership.joins_of
        assert sum(len(joins_of(address)) for _, address, _ in records) == 64
