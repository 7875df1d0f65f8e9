"""The default routing: by each stream's rate and each direction's load."""

import random
from collections import defaultdict

import networkx as nx
import pytest

from rllib_m4mr import InputError, Topology, read_trace
from rllib_m4mr.collectors.recording.store import TraceStore
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.web import views
from rllib_m4mr.settings import validate
from support.fake_network import ADDRESS, NARROW, RING, WIDE, FakeNetwork, static_group
from support.frames import TO_EX
from support.traces import rows_of

A = ("a", 1)
each_stream_method = pytest.mark.parametrize("method", ["priced", "learned"])


def ring(method="priced", **settings):
    network = FakeNetwork(
        RING, [static_group("a", "c")], routing={"method": method}, **settings
    ).start()
    network.streams_mbps[A, ADDRESS] = 30
    return network


@each_stream_method
def test_a_stream_leaves_load_in_its_own_direction_and_nothing_else(method):
    network = ring(method)
    network.background_mbps["c", "b"] = 89
    network.wait(20)
    assert network.send(A)[1] == WIDE
    # To `learned`, a sudden load in one direction is a warning for the other.
    before = network.reroute_reasons() if method == "learned" else []
    network.background_mbps["b", "c"] = 80
    network.wait(4)
    assert network.send(A)[1] == NARROW
    network.wait(30)
    assert network.reroute_reasons() == [*before, "better tree"]
    assert views.trees(network.core)[0]["score"] is not None
    link = next(row for row in views.links(network.core) if (row["u"], row["v"]) == ("b", "c"))
    assert link["load_mbps"] == pytest.approx([80, 89], rel=0.01)


def test_a_stream_leaves_a_lossy_link_but_not_one_whose_counter_was_read_late():
    network = ring()
    network.wait(40)
    far_end = "b", network.core.wiring.link_ports["b", "a"]
    tenth_of_a_second = 30e6 / 8 / 10
    for missing in (tenth_of_a_second, -tenth_of_a_second):
        network.rx_bytes[far_end] -= int(missing)
        network.wait(1)
    network.wait(20)
    assert network.reroute_reasons() == []
    for _ in range(5):
        network.rx_bytes[far_end] -= int(tenth_of_a_second)
        network.wait(1)
    assert network.send(A)[1] == NARROW


def square(method, static):
    """Two paths from a to c that are just as good, so the least load on one moves a stream."""
    topology = Topology("abcd", [*WIDE, *NARROW], capacity_mbps=[10] * 4, delay_ms=[0] * 4)
    groups = [static_group("a", "c")] if static else []
    network = FakeNetwork(topology, groups, routing={"method": method}).start()
    if not static:
        network.report(("c", 1), TO_EX)
    return network


@each_stream_method
@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("part_of_round", [0.1, 0.5, 0.8])
def test_a_stream_that_starts_leaps_or_pauses_is_not_taken_for_background(
    method, static, part_of_round
):
    network = square(method, static)
    network.wait(3 + part_of_round)
    for mbps in (8.5, 4, 8, 0, 7):
        network.streams_mbps = {(A, ADDRESS): mbps} if mbps else {}
        network.wait(8)
        assert network.group_row()["rate_mbps"] == pytest.approx(mbps, abs=0.01)
    assert network.reroute_reasons() == []
    assert max(step.load_mbps.max() for step in network.trace_steps) < 0.01


@pytest.mark.parametrize("counted", [True, False])
def test_background_that_starts_with_a_stream_is_seen(counted):
    network = square("priced", static=True)
    if not counted:
        network.restart()
        network.flow_bytes = defaultdict(lambda: None)
        network.start()
    else:
        network.streams_mbps[A, ADDRESS] = 1
    network.background_mbps = dict.fromkeys([*WIDE, *NARROW], 5)
    network.wait(8)
    assert sorted(network.trace_steps[-1].load_mbps[0]) == pytest.approx(
        [0] * 4 + [5] * 4, abs=0.01
    )


def test_a_config_that_says_the_directions_are_shared_is_believed():
    network = ring(measure={"duplex": "shared"})
    network.background_mbps["c", "b"] = 89
    network.wait(6)
    assert network.send(A)[1] == NARROW


@each_stream_method
def test_streams_spread_until_all_fit(method):
    addresses = [f"239.1.1.{n}" for n in range(1, 8)]
    groups = [static_group("a", "c", address=address) for address in addresses]
    network = FakeNetwork(RING, groups, routing={"method": method}).start()
    network.streams_mbps = {(A, address): 19 for address in addresses}
    network.wait(30)
    assert sum(network.send(A, address)[1] == WIDE for address in addresses) == 4
    assert len(network.reroute_reasons()) == 3


@each_stream_method
def test_noise_on_an_idle_torus_makes_no_detour(method):
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 4, periodic=True))
    torus = Topology.from_links(grid.edges)
    noise = random.Random(0)
    pairs = {f"239.1.1.{n + 1}": link for n, link in enumerate(torus.links[::2][:12])}
    groups = [static_group(u, v, address=address) for address, (u, v) in pairs.items()]
    network = FakeNetwork(torus, groups, described=False, routing={"method": method})
    network.core.links.measurement.delay_ms = lambda *_: noise.expovariate(1) ** 3
    network.start().streams_mbps = {((u, 1), address): 1 for address, (u, _) in pairs.items()}
    network.wait(10)
    assert [network.send((u, 1), a)[1] for a, (u, _) in pairs.items()] == [
        [p] for p in pairs.values()
    ]
    assert network.reroute_reasons() == []


def test_the_recorded_trace_holds_the_load_without_our_streams(tmp_path):
    network = ring()
    store = TraceStore(tmp_path, keep=30)
    network.background_mbps["a", "b"] = 20
    network.wait(12)
    for step in network.trace_steps:
        store.append(step, 0)
    trace = read_trace(tmp_path)
    rows = rows_of(trace, len(trace) - 1)
    assert len(trace) == len(network.trace_steps) > 10
    assert (rows["a", "b"][0], rows["a", "b"][2]) == (90, pytest.approx(20, abs=0.5))
    assert rows["b", "a"][2] + rows["b", "c"][2] < 0.5


@pytest.mark.parametrize(
    ("settings", "method"),
    [
        ({"routing": {"hold_s": 3}}, None),
        ({"routing": {"weights": [1, 1, 1]}}, "refined"),
        ({"routing": {"reroute_gain": 0.1}}, "refined"),
        ({"link_state": {"file": "x.csv"}}, "refined"),
        ({"routing": {"method": "spt", "weights": [1, 2, 1]}}, "spt"),
    ],
)
def test_a_config_about_the_score_keeps_its_router(settings, method):
    assert ControllerConfig(**settings).method == method


def test_a_setting_that_the_method_cannot_use_is_refused():
    with pytest.raises(InputError, match=r"no use for `routing\.weights`"):
        validate(ControllerConfig, {"routing": {"method": "priced", "weights": [1, 2, 1]}}, "It")
