"""Protection, reservations and drains with real packets through Open vSwitch."""

import re
import time

import networkx as nx
import pytest

from rllib_m4mr.lab.emulation.programs import wait_until
from support.stock_network import (
    NumberedStream,
    RunningController,
    isolated,
    mininet_topology,
    ofctl,
    start_mininet,
)

pytestmark = pytest.mark.lab
PERFECT = (0, 0)


@isolated
def test_a_protected_tree_survives_any_one_failure_with_no_controller():
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3, periodic=True), 1)
    app = RunningController("ryu", routing={"protect": True})
    net = start_mininet(mininet_topology(torus))
    app.wait_for_network(net)
    stream = NumberedStream(net["h1"], [net["h5"], net["h6"], net["h8"]])
    app.ask("PUT", "groups/239.1.1.1", {"source": 1, "receivers": [5, 6, 8]})
    assert wait_until(lambda: app.serves(stream.address, 3))
    assert wait_until(lambda: app.get("trees")[0]["unprotected"] == [])
    (tree,) = app.get("trees")
    assert len(tree["detours"]) == len(tree["links"])
    app.kill()
    for u, v in tree["links"]:
        stream.keep_sending(per_s=100)
        net.configLinkStatus(f"s{u}", f"s{v}", "down")
        # How long the switch takes to notice is left to the benchmark.
        assert not any(doubled for _, doubled in stream.count_lost_and_doubled())
        assert wait_until(lambda: stream.send(20).count_lost_and_doubled() == [PERFECT] * 3), (u, v)
        net.configLinkStatus(f"s{u}", f"s{v}", "up")
        assert wait_until(lambda: stream.send(5).count_lost_and_doubled() == [PERFECT] * 3)


@isolated
def test_admitted_streams_lose_nothing_through_a_higher_priority_a_drain_and_a_restart():
    settings = {
        "measure": {"default_capacity_mbps": 5},
        "routing": {"protect": True},
        "reservations": {"queue": 1, "dscp": 46},
    }
    app = RunningController("os-ken", **settings)
    net = start_mininet(mininet_topology(nx.cycle_graph(range(1, 6))))
    app.wait_for_network(net)
    streams = [NumberedStream(net["h1"], [net["h3"]], f"239.1.1.{number}") for number in range(4)]

    def reserve(number, **terms):
        body = {"source": 1, "receivers": [3], "rate_mbps": 3, "reserved": True, **terms}
        return app.ask("PUT", f"groups/239.1.1.{number}", body)

    assert [reserve(0, priority=1)[0], reserve(1)[0]] == [200, 200]
    code, refusal = reserve(2)
    assert code == 409
    assert sorted(refusal["in_the_way"]) == [["1", "2"], ["1", "5"]]
    for stream in streams[:3]:
        stream.keep_sending(per_s=100)
    assert streams[1].count_lost_and_doubled() == [PERFECT]
    code, (row,) = reserve(3, priority=2)
    assert (code, row["reserved_mbps"], row["metered"]) == (200, 3, True)
    for stream in (streams[1], streams[3]):
        stream.keep_sending(per_s=100)
    assert [streams[number].count_lost_and_doubled() for number in (0, 3)] == [[PERFECT]] * 2
    for stream in streams[1:3]:
        sent = stream.sent
        assert stream.count_lost_and_doubled()[0][0] >= sent
    assert max(max(link["reserved_mbps"]) for link in app.get("links")) == 3
    # However fast it is sent, the meter passes only its rate and a quarter of a second's burst.
    started_at = time.monotonic()
    ((lost, _),) = streams[3].send(1000, per_s=2000, size=1100).count_lost_and_doubled()
    assert 0 < (1000 - lost) * 1100 * 8 <= 3e6 * (time.monotonic() - started_at + 0.25)

    for number in (1, 2, 3):
        app.ask("DELETE", f"groups/239.1.1.{number}")
    u, v = app.get("trees")[0]["links"][0]
    streams[0].keep_sending(per_s=100)
    assert app.ask("PUT", f"drains/s{u}/s{v}")[1][0]["safe"]
    net.configLinkStatus(f"s{u}", f"s{v}", "down")
    time.sleep(1)
    app.kill()
    app = RunningController("ryu", **settings)

    def reservations():
        # The deleted groups are listed again once the receiver answers a query.
        rows = app.get("groups")
        return {row["address"]: row["reserved_mbps"] for row in rows if row["static"]}

    assert wait_until(lambda: reservations() == {"239.1.1.0": 3})

    def meter_rates_kbps():
        return sorted(map(int, re.findall(r"rate=(\d+)", ofctl("dump-meters", "s1"))))

    # The stream's own meter, and one that holds unicast to 97% of the link less the stream.
    assert wait_until(lambda: meter_rates_kbps() == pytest.approx([1850, 3000], abs=1))
    assert "put back" not in app.log
    assert streams[0].count_lost_and_doubled() == [PERFECT]
    app.kill()
