"""A user's own router for streams in the controller, by where packets come out."""

import sys
from contextlib import closing

import pytest

from rllib_m4mr import InputError, Topology
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.router_process import client
from rllib_m4mr.controller.service.startup import load_startup
from rllib_m4mr.controller.web import views
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, static_group
from support.frames import TO_EX
from support.paths import ROOT

A = ("a", 1)
B = ("b", 1)
C = ("c", 1)
DIRECT = [("a", "b")]
LONG_WAY = [("a", "d"), ("c", "b"), ("d", "c")]
MINE = "support.stream_routers"


def ring(router, group, **routing):
    return FakeNetwork(RING, [group], routing={"method": f"{MINE}:{router}", **routing}).start()


def warnings_of(network):
    return " ".join(views.status(network.core, network.now)["warnings"])


def test_the_examples_trees_are_the_ones_installed(monkeypatch):
    """`priced` would stay: at 75 of 90 Mbit/s nothing is lost."""
    monkeypatch.chdir(ROOT / "examples")
    routing = {"method": "stream_router:Headroom"}
    network = FakeNetwork(RING, [static_group("a", "c")], routing=routing).start()
    del sys.modules["stream_router"]
    network.streams_mbps[A, ADDRESS] = 20
    network.wait(4)
    assert network.send(A) == ({C: 1}, WIDE)
    network.background_mbps["b", "c"] = 55
    network.wait(4)
    assert network.send(A) == ({C: 1}, NARROW)
    assert network.core.planner.reroutes[-1].detail == "Chosen by stream_router:Headroom"


@pytest.mark.parametrize("terms", [{}, {"rate_mbps": 5, "reserved": True}])
def test_its_tree_replaces_a_stopgap_and_stays_under_any_load(terms):
    network = ring("LongWay", static_group("a", "b", **terms))
    network.background_mbps["d", "c"] = 60
    network.streams_mbps[A, ADDRESS] = 5
    network.wait(6)
    assert network.send(A) == ({B: 1}, LONG_WAY)
    network.set_link("a", "d", up=False)
    network.wait(1)
    assert network.send(A) == ({B: 1}, DIRECT)
    assert "stands in" not in warnings_of(network)


def test_it_routes_joined_streams_on_a_network_that_is_still_being_discovered():
    topology = Topology.from_links([("a", "b"), ("a", "d"), ("c", "b")])
    network = FakeNetwork(topology, described=False, routing={"method": f"{MINE}:LongWay"})
    network.add_cable("d", "c")
    network.set_link("d", "c", up=False)
    network.start().report(B, TO_EX)
    network.streams_mbps[A, ADDRESS] = 1
    network.wait(3)
    assert network.send(A) == ({B: 1}, DIRECT)
    network.set_link("d", "c", up=True)
    network.wait(3)
    assert network.send(A) == ({B: 1}, LONG_WAY)


@pytest.mark.parametrize(("routing", "moves"), [({}, 10), ({"hold_s": 30}, 0)])
def test_only_a_hold_that_the_config_sets_keeps_it_from_moving_every_round(routing, moves):
    network = ring("Restless", static_group("a", "c"), **routing)
    moves_before = len(network.reroute_reasons())
    for _ in range(10):
        network.wait(1)
        assert network.send(A) == ({C: 1}, sorted(network.group_row()["tree"]))
    assert len(network.reroute_reasons()) - moves_before == moves


def test_a_tree_that_would_overbook_a_link_is_turned_down():
    network = ring("Heedless", static_group("a", "b", rate_mbps=70, reserved=True))
    assert network.send(A) == ({B: 1}, DIRECT)
    assert f"chose for {ADDRESS} would have overbooked a link" in warnings_of(network)


@pytest.mark.parametrize("router", ["LongWay", "Heedless"])
def test_an_operators_drains_and_pins_come_first(router):
    network = ring(router, static_group("a", "b"))
    network.tell(messages.SetDrain(("d",), True))
    network.wait(4)
    assert network.send(A) == ({B: 1}, DIRECT)
    assert views.drains(network.core)[0]["safe"]
    assert ("drained link" in warnings_of(network)) == (router == "Heedless")
    network.tell(messages.SetDrain(("d",), False))
    network.tell(messages.SetPin(ADDRESS, tuple(DIRECT)))
    network.wait(2)
    assert network.send(A) == ({B: 1}, DIRECT)
    network.tell(messages.SetPin(ADDRESS, None))
    assert network.send(A) == ({B: 1}, LONG_WAY)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (f"routing: {{method: '{MINE}:Lazy'}}", "routing.method: .* Write `choose_tree"),
        (f"routing: {{method: '{MINE}:LongWay', reroute_gain: 1}}", "no use for `routing.reroute"),
        (f"routing: {{method: '{MINE}:LongWay', policy: p.m4mr}}", "is given no policy"),
        ("routing: {timeout_s: 3}", "timeout_s` is for a StreamRouter"),
    ],
)
def test_a_setting_that_cannot_act_is_refused(config, cause, tmp_path):
    (tmp_path / "c.yaml").write_text(config)
    with pytest.raises(InputError, match=cause):
        load_startup({"M4MR_CONFIG": str(tmp_path / "c.yaml")})


class NetworkWithRouterProcess(FakeNetwork):
    """The router runs in its own process, as it does under Ryu."""

    def start(self):
        self.client = client.RouterClient(self.config, [None], lambda: None, self.tell)
        self.client.ensure_started()
        for node in self.tables:
            self.connect(node)
        self.wait(4)
        return self

    def close(self):
        self.client.close()

    def _execute(self, command):
        if isinstance(command, messages.FindTree | messages.PlanTrees):
            return [self.client.route(command)]
        return super()._execute(command)


@pytest.fixture
def fault_file(tmp_path, monkeypatch):
    monkeypatch.setenv("M4MR_TEST_FAULT", str(tmp_path / "fault"))
    monkeypatch.chdir(ROOT / "tests")
    return tmp_path / "fault"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise", "raised RuntimeError (stream_routers.py, line"),
        ("bad tree", "does not reach 'c'"),
        ("crash", "the router's process ended"),
        ("stall", "no answer within 0.2 s. If it needs longer, raise `routing.timeout_s`"),
    ],
)
def test_after_a_failure_priced_answers_the_same_request_and_knows_the_load(
    fault, cause, fault_file, caplog
):
    routing = {"method": f"{MINE}:Faulty", "timeout_s": 600}
    with closing(NetworkWithRouterProcess(RING, routing=routing).start()) as network:
        network.background_mbps["b", "c"] = 80
        network.put_group(static_group("a", "b", address="239.1.1.2"))
        network.wait(4)
        status = views.status(network.core, network.now)
        assert (status["method"], status["fallback"]) == (f"{MINE}:Faulty", None)
        assert network.send(A, "239.1.1.2") == ({B: 1}, LONG_WAY)

        fault_file.write_text(fault)
        if fault == "stall":  # Until now, no answer could be late, however slow the machine.
            network.client._stream_router_timeout_s = 0.2
        network.put_group(static_group("a", "c", rate_mbps=30, reserved=True))
        # No round has passed, so only the history that was handed over shows that b>c is full.
        assert network.send(A) == ({C: 1}, NARROW)
        status = views.status(network.core, network.now)
        assert (status["ready"], status["method"]) == (True, "priced")
        assert f"{MINE}:Faulty failed" in status["fallback"]
        assert cause in status["fallback"]
        assert status["warnings"] == [status["fallback"]]
        assert caplog.text.count(status["fallback"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "timeout_s", "cause"),
    [("exit", 600, "with no arguments raised SystemExit"), ("stall", 0.2, "within 0.2 s")],
)
def test_a_router_that_cannot_be_made_leaves_it_to_priced(
    fault, timeout_s, cause, fault_file, monkeypatch
):
    monkeypatch.setattr(client, "MIN_LOAD_TIMEOUT_S", 0)
    routing = {"method": f"{MINE}:Faulty", "timeout_s": timeout_s}
    network = NetworkWithRouterProcess(RING, [static_group("a", "b")], routing=routing)
    fault_file.write_text(fault)
    with closing(network.start()):
        assert network.send(A) == ({B: 1}, DIRECT)
        assert views.status(network.core, network.now)["method"] == "priced"
        assert cause in warnings_of(network)
