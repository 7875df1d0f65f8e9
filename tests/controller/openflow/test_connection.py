"""Answers that OpenFlow allows and Open vSwitch never gives."""

import socket
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto.ofproto_v1_3 import OFPT_MULTIPART_REPLY

from rllib_m4mr.collectors.recording.measurement import LinkEstimator
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.openflow.channel import SwitchChannel
from rllib_m4mr.controller.openflow.connection import SwitchConnection
from rllib_m4mr.controller.openflow.listener import OPENFLOW_1_3

ALL_ONES = 2**64 - 1


class FakeDatapath(ofproto_protocol.ProtocolDesc):
    xid = 0

    def set_xid(self, message):
        self.xid += 1
        message.set_xid(self.xid)

    def send(self, data):
        pass


def measure_port(readings):
    """The rate in Mbit/s and the loss that follow from a port's statistics replies.

    Each reading is the time of the reply, and the port's seconds, nanoseconds, bytes and packets.
    """
    connection = SwitchConnection(FakeDatapath(OPENFLOW_1_3), "a")
    measurement = LinkEstimator()
    for number, (now, seconds, nanoseconds, sent, packets) in enumerate(readings):
        connection.send([messages.CountPorts("a", number)])
        counts = {"tx_bytes": sent, "tx_packets": packets, "rx_packets": packets}
        port = SimpleNamespace(port_no=1, duration_sec=seconds, duration_nsec=nanoseconds, **counts)
        reply = SimpleNamespace(
            msg_type=OFPT_MULTIPART_REPLY, xid=connection.datapath.xid, flags=0, body=[port]
        )
        event = connection.on_message(reply, now)
        for node in "ab":
            measurement.add_counters(node, number, event.ports)
    return measurement.sent_mbps(("a", 1)), measurement.loss(("a", 1), ("b", 1))


@pytest.mark.parametrize("nanoseconds", [0, 2**32 - 1])
def test_whole_seconds_are_no_clock(nanoseconds):
    times = [0.9 + 0.6 * step for step in range(9)]
    readings = [(now, int(now), nanoseconds, round(now * 1e6), round(now * 1e3)) for now in times]
    assert measure_port(readings) == (pytest.approx(8), 0)


def test_a_fine_clock_is_believed_over_a_late_reply():
    readings = [(step**2, step, 5, step * 10**6, 0) for step in range(4)]
    assert measure_port(readings)[0] == pytest.approx(8)


def test_all_ones_is_no_count():
    assert measure_port([(s, s, 5, ALL_ONES, ALL_ONES) for s in range(9)]) == (None, None)
    assert measure_port([(s, s, 5, s * 10**6, ALL_ONES) for s in range(9)]) == (
        pytest.approx(8),
        None,
    )


def test_writing_to_a_peer_that_never_reads_does_not_wait_and_ends_at_a_limit():
    our_end, switch_end = socket.socketpair()
    with switch_end, pytest.raises(BrokenPipeError):
        channel = SwitchChannel(our_end)
        for _ in range(70):
            channel.sendall(bytes(2**20))
