"""Each cause that `why` can name, checked against where the fake network's packets come out."""

import re
from itertools import pairwise

import pytest

from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.frames import neighbours
from rllib_m4mr.controller.diagnosis.findings import Cause, Hop
from rllib_m4mr.controller.diagnosis.why import diagnose
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import InputError
from support import frames
from support.fake_network import ADDRESS, RING, FakeNetwork, reserved, static_group

SOURCE = ("a", 1)
HOST = ("e", 1)
SOURCE_IP = "10.0.0.1"
HOST_IP = "10.0.4.1"
SPECIFIC = "232.1.1.1"


def speak(network, place=HOST):
    network.inject(place, frames.ipv4(network.mac(place), network.ip(place), "10.255.255.255"))


def join(network, address=ADDRESS, senders=(), vlan=None):
    record = (frames.ALLOW if senders else frames.TO_EX, address, senders)
    report = frames.ipv4(
        network.mac(HOST), HOST_IP, "224.0.0.22", frames.IGMP, frames.v3_report(record)
    )
    network.inject(HOST, frames.tagged(report, vlan))


def send(network, address=ADDRESS, place=SOURCE):
    network.streams_mbps[place, address] = 1
    network.wait(2)


def stop(network):
    network.streams_mbps.clear()
    network.wait(7)


def why(network, address=ADDRESS, ip=HOST_IP):
    return diagnose(network.core, address, ip, network.now)


def static(settings):
    return lambda network: network.put_group(settings)


def join_wrong_source(network):
    join(network, senders=["10.0.0.9"])


def join_right_source(network):
    join(network, senders=[SOURCE_IP])


def leave(network):
    network.report(HOST, frames.TO_IN)


# A cause, words of its explanation, and the steps that bring it about.
CASES = [
    (None, "from 10.0.0.1 on port 1 of switch a", [join, send]),
    (None, "to 10.0.4.1 on port 1", [static(static_group("a", "e")), speak, send]),
    (None, "10.0.0.1", [static(static_group("a")), join_right_source, send]),
    (
        None,
        "",
        [static(reserved(5, ends="a")), lambda n: speak(n, SOURCE), join_right_source, send],
    ),
    (None, "", [join, send, lambda n: n.set_link("a", "b", up=False)]),
    (
        None,
        "",
        [
            join,
            send,
            lambda n: n.stalled.update(d=[]),
            lambda n: n.tell(messages.SetDrain(("b",), True)),
        ],
    ),
    (Cause.UNKNOWN_HOST, HOST_IP, [send]),
    (Cause.SWITCH_NOT_CONNECTED, "switch e", [join, lambda n: n.disconnect("e"), send]),
    (Cause.PORT_DOWN, "port 1 of switch e", [join, send, lambda n: n.set_ports([HOST], False)]),
    (Cause.NOT_JOINED, "has not joined", [lambda n: join(n, "239.1.1.2"), send]),
    (Cause.NOT_JOINED, "has not joined", [join, leave, send, send]),
    (
        Cause.WRONG_SOURCE,
        "only for 10.0.0.9, but the sender is 10.0.0.1",
        [join_wrong_source, send],
    ),
    (
        Cause.WRONG_SOURCE,
        "excludes 10.0.0.1",
        [lambda n: n.report(HOST, frames.TO_EX, [SOURCE_IP]), send],
    ),
    (Cause.WRONG_SOURCE, "switch a", [static(static_group("a")), join_wrong_source, send]),
    (Cause.NOT_STATIC_SOURCE, "is port 1 of switch b", [static(static_group("b")), join, send]),
    (Cause.WRONG_VLAN, "on VLAN 20", [lambda n: join(n, vlan=20), send]),
    (Cause.WRONG_VLAN, "group is on VLAN 10", [static(static_group("a", vlan=10)), join]),
    (
        Cause.SOURCE_DOWN,
        "switch a",
        [static(static_group("a")), join, lambda n: n.set_ports([SOURCE], False)],
    ),
    (Cause.SAME_PORT, "shares its port", [join, lambda n: send(n, place=HOST)]),
    (Cause.NO_SOURCE, "Nobody", [join]),
    (Cause.NO_PATH, "c-e", [join, send, lambda n: n.set_link("c", "e", up=False)]),
    (Cause.TABLE_FULL, "full|no room", [lambda n: n.full.add("c"), join, send]),
    (Cause.REFUSED, "no room for 55", [static(reserved(55, ends="a")), join, send]),
    (Cause.INSTALLING, "not yet", [send, lambda n: n.stalled.update(c=[]), join]),
    (Cause.SOURCE_SILENT, "from 10.0.0.1 on port 1 of switch a for [67] s", [join, send, stop]),
    (Cause.SOURCE_SILENT, "nothing has come", [static(static_group("a")), join]),
]


@pytest.mark.parametrize(("cause", "words", "steps"), CASES)
def test_the_cause_is_named_and_served_means_that_packets_arrive(cause, words, steps):
    network = FakeNetwork(RING).start()
    for step in steps:
        step(network)
    finding = why(network)
    assert finding.cause == cause
    assert re.search(words, finding.explanation)
    is_sending = (SOURCE, ADDRESS) in network.streams_mbps
    arrives = is_sending and HOST in network.packet(SOURCE).finish().copies
    if cause is not Cause.PORT_DOWN and cause is not Cause.SWITCH_NOT_CONNECTED:
        assert arrives == (cause is None)
    if arrives and cause is None:
        nodes = [hop.node for hop in finding.path]
        assert sorted(pairwise(nodes)) == network.send(SOURCE)[1]


def test_the_other_causes_and_the_list_of_receivers():
    network = FakeNetwork(RING, [static_group("a", "c")], limits={"groups": 2}, ipv6=False).start()
    join(network, SPECIFIC)
    assert why(network, SPECIFIC).cause is Cause.ANY_SOURCE_JOIN
    join(network, "239.2.2.2", [SOURCE_IP])
    join(network, "239.3.3.3")
    assert why(network, "239.3.3.3").cause is Cause.LIMIT_REACHED
    assert why(network, "ff05::1").cause is Cause.IPV6_OFF
    others = {Cause.ANY_SOURCE_JOIN, Cause.LIMIT_REACHED, Cause.IPV6_OFF}
    assert {cause for cause, *_ in CASES} | others == {None, *Cause}
    with pytest.raises(InputError, match="Give the group first"):
        why(network, HOST_IP, ADDRESS)

    speak(network, ("c", 1))
    fields = ("address", "host", "node", "port", "kind", "senders")
    rows = views.receivers(network.core)
    assert [(*map(row.get, fields), bool(row["ignored"])) for row in rows] == [
        (SPECIFIC, HOST_IP, "e", 1, "joined", (), True),
        (ADDRESS, "10.0.2.1", "c", 1, "static", (), False),
        ("239.2.2.2", HOST_IP, "e", 1, "joined", (SOURCE_IP,), False),
        ("239.3.3.3", HOST_IP, "e", 1, "joined", (), True),
    ]


def test_a_reserved_stream_reaches_the_port_of_a_join_for_another_source_in_vain():
    network = FakeNetwork(RING, [reserved(5, ends="a")]).start()
    join_wrong_source(network)
    send(network)
    assert why(network).cause is Cause.WRONG_SOURCE


def test_the_path_names_the_one_of_two_cables_that_the_stream_takes():
    groups = [reserved(40, address, ends="ce") for address in (ADDRESS, "239.2.2.2")]
    network = FakeNetwork(RING, groups)
    network.add_cable("c", "e")
    network.start()
    speak(network)
    paths = [why(network, group["address"]).path for group in groups]
    assert {(first.out_port, last.in_port) for first, last in paths} == {(5, 3), (6, 4)}


def test_an_ipv6_host_is_known_by_any_of_its_addresses_and_the_path_has_its_ports():
    network = FakeNetwork(RING).start()
    host = ("b", 2)
    network.inject(host, frames.mld_v2_report(network.mac(host), frames.TO_EX, "ff05::1"))
    # The host checks for a duplicate of its address, from the unspecified one.
    check = neighbours.solicitation("fd00::2")[54:78]
    network.inject(
        host, frames.ipv6(network.mac(host), "::", "ff02::1:ff00:2", frames.ICMPV6, check)
    )
    send(network, "ff05::1")
    path = (Hop("a", 1, network.port_to["a", "b"]), Hop("b", network.port_to["b", "a"], 2))
    assert why(network, "ff05::1", "fd00::2").path == path
    assert why(network, "ff05::1", "fe80::1").path == path
