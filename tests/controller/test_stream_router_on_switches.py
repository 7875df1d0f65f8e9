"""The example router for streams under the real `ryu-manager`, with Open vSwitch."""

import os
from pathlib import Path

import networkx as nx
import psutil
import pytest

from rllib_m4mr.lab.emulation.programs import wait_until
from support.paths import ROOT
from support.stock_network import (
    NumberedStream,
    RunningController,
    isolated,
    mininet_topology,
    ofctl,
    start_mininet,
)

pytestmark = pytest.mark.lab
ADDRESS = "239.1.1.1"


def is_on_switch_3():
    return ADDRESS in ofctl("dump-flows", "s3")


@isolated
def test_its_tree_is_installed_and_when_it_stalls_priced_takes_over_without_loss():
    """8 Mbit/s fit on the direct link of 10, but leave less headroom than the example wants."""
    os.chdir(ROOT / "examples")
    topology = Path("/run/triangle.csv")
    topology.write_text("u,v,capacity_mbps,delay_ms\n1,2,10,1\n1,3,100,1\n3,2,100,1\n")
    method = "stream_router:Headroom"
    app = RunningController("ryu", topology=str(topology), routing={"method": method})
    net = start_mininet(mininet_topology(nx.cycle_graph([1, 2, 3])))
    app.wait_for_network(net)
    stream = NumberedStream(net["h1"], [net["h2"]], ADDRESS)
    app.ask("PUT", f"groups/{ADDRESS}", {"source": 1, "receivers": [2], "rate_mbps": 8})
    assert wait_until(lambda: app.serves(ADDRESS, 1))
    assert app.get("trees")[0]["links"] == [["1", "3"], ["3", "2"]]
    assert is_on_switch_3()
    assert (app.get("status")["method"], app.get("status")["fallback"]) == (method, None)

    stream.keep_sending(per_s=100)
    (router_process,) = psutil.Process(app.process.pid).children()
    router_process.suspend()
    assert wait_until(lambda: not is_on_switch_3(), 50)
    assert stream.count_lost_and_doubled() == [(0, 0)]
    status = app.get("status")
    assert (status["method"], app.get("trees")[0]["links"]) == ("priced", [["1", "2"]])
    assert f"{method} failed: the router gave no answer within 5 s" in status["fallback"]
    assert status["fallback"] in app.log
    assert not router_process.is_running()
    app.kill()
