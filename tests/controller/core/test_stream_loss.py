"""Each stream's measured loss, and the warning about a reserved one."""

import pytest

from rllib_m4mr.controller.core.flows import FlowKind
from rllib_m4mr.controller.web import views
from rllib_m4mr.controller.web.metrics import render_metrics
from support.fake_network import ADDRESS, RING, FakeNetwork, reserved, static_group
from support.fake_packets import BYTES_PER_MBIT

RATE_MBPS = 8


def sending(group):
    network = FakeNetwork(RING, [group], routing={"method": "priced"})
    network.start().wait(1)
    assert measured_loss(network) is None
    network.streams_mbps[("a", 1), ADDRESS] = RATE_MBPS
    return network


def measured_loss(network):
    (row,) = views.trees(network.core)
    return row["measured_loss"]


def warnings(network):
    return views.status(network.core, network.now)["warnings"]


def miscount(network, node, seconds):
    """Take some seconds of the stream off a switch's counter."""
    (key,) = (key for key, flow in network.tables[node].items() if flow.kind is FlowKind.BRANCH)
    network.flow_bytes[node, key] -= round(seconds * RATE_MBPS * BYTES_PER_MBIT)


@pytest.mark.parametrize("is_reserved", [True, False])
def test_the_worst_receivers_loss_is_reported_and_warned_of_if_reserved(is_reserved):
    network = sending(reserved(9, ends="ace") if is_reserved else static_group(*"ace"))
    for _ in range(90):
        network.wait(0.1)
        miscount(network, "e", 0.025)
    assert measured_loss(network) == pytest.approx(0.25, abs=0.01)
    assert b'm4mr_group_loss_ratio{address="239.1.1.1"} 0.2' in render_metrics(network.core, 0, 0)
    expected = f"Group {ADDRESS} is reserved, and is losing 25.0% of its packets on the way to e."
    assert warnings(network) == [expected] * is_reserved
    network.wait(6)
    assert (measured_loss(network), warnings(network)) == (0, [])


def test_a_counter_that_lags_now_and_then_is_not_loss():
    network = sending(reserved(9))
    network.wait(7)
    for lag_s in (0.5, -0.5, 0, 0.4, -0.4, 0.5, -0.5):
        miscount(network, "c", lag_s)
        network.wait(1)
        assert (measured_loss(network), warnings(network)) == (0, [])
