import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rllib_m4mr import (
    InputError,
    Stream,
    Topology,
    Trace,
    load_topology,
    read_streams,
    read_trace,
    replay,
    simulate_trace,
)
from rllib_m4mr.routing import METHODS
from rllib_m4mr.routing.policy import PACKAGED_DELIVERY_POLICY, PACKAGED_POLICY
from support.browser import browser_page
from support.paths import SAMPLES
from support.traces import SQUARE, cases, plain_loss, rows_of, trace_of

for_streams = pytest.mark.parametrize("method", ["priced", "learned"])
AB_BC, AD_DC = (("a", "b"), ("b", "c")), (("a", "d"), ("d", "c"))


def played(trace, streams, method="priced"):
    return replay(trace, streams, methods=method).methods[method]


def trees(trace, streams, method="priced"):
    return [step.trees for step in played(trace, streams, method).steps]


@pytest.mark.parametrize("method", ["priced", "learned", "local-search"])
@settings(max_examples=25)
@given(cases())
def test_trees_are_whole_and_the_figures_agree_with_the_rules(method, case):
    trace, streams = case
    result, moves, running = played(trace, streams, method), 0, 0
    chosen = [step.trees for step in result.steps]
    for step, carried in enumerate(chosen):
        working = nx.DiGraph(list(rows_of(trace, step)))
        working.add_nodes_from(trace.topology.nodes)
        for stream in streams:
            reachable = set(stream.receivers) & nx.descendants(working, stream.source)
            assert (stream.name in carried) == (
                stream.start <= step < stream.end and bool(reachable)
            )
            running += stream.start <= step < stream.end
            if stream.start < step < stream.end:
                moves += carried.get(stream.name) != chosen[step - 1].get(stream.name)
            if tree := nx.DiGraph(carried.get(stream.name, ())):
                assert nx.is_arborescence(tree) and not tree.in_degree(stream.source)
                assert set(tree.edges) <= set(working.edges)
                assert {n for n in tree if not tree.out_degree(n)} <= reachable <= set(tree)
    assert result.loss == pytest.approx(plain_loss(trace, streams, chosen), abs=1e-12)
    assert result.moves == pytest.approx(moves / running)


@pytest.mark.parametrize("method", ["priced", "learned", "local-search"])
@settings(max_examples=25)
@given(st.booleans().flatmap(cases), st.data())
def test_no_tree_depends_on_later_load_later_streams_or_when_a_stream_ends(method, case, data):
    trace, streams = case
    now = data.draw(st.integers(0, len(trace) - 1))
    loads = trace.load_mbps.copy()
    loads[now:] = np.random.default_rng(now).uniform(0, 300, loads[now:].shape)
    other = Trace(trace.topology, trace.capacity_mbps, trace.delay_ms, loads, up=trace.up)
    later = replace(streams[0], name="later", start=now + 1, end=None, rate_mbps=500)
    kept = [replace(s, end=s.end + 3 * (s.end > now)) for s in streams if s.start <= now]
    expected = trees(trace, streams, method)[: now + 1]
    assert trees(other, [later, *kept], method)[: now + 1] == expected


@for_streams
def test_only_load_in_the_streams_own_direction_counts(method):
    slow_by_d = [1, 1, 5, 5, 1, 1, 5, 5]
    stream = [Stream("tv", "a", ["c"], 30, 3)]
    for arc, expected in ((("b", "a"), AB_BC), (("a", "b"), AD_DC)):
        trace = trace_of(SQUARE, [{arc: 95}] * 6, delay_ms=slow_by_d)
        assert trees(trace, stream, method)[3:] == [{"tv": expected}] * 3


@for_streams
def test_streams_that_do_not_fit_together_part(method):
    streams = [Stream(name, "a", ["c"], 60) for name in "xy"]
    result = played(trace_of(SQUARE, [{}] * 5), streams, method)
    assert (result.loss, result.moves) == (0, 0)


@for_streams
def test_where_nothing_is_lost_a_stream_takes_one_link_however_used_or_slow(method):
    triangle = Topology.from_links(["ab", "bc", "ac"])
    trace = trace_of(triangle, [{("a", "b"): 50}] * 40, delay_ms=[9, 9, 1, 1, 1, 1])
    assert trees(trace, [Stream("tv", "a", ["b"], 10)], method) == [{"tv": (("a", "b"),)}] * 40


@for_streams
def test_it_finds_its_own_window(method):
    """After a long spell of overload the last step is the guide. After a spike it misleads."""
    rng = np.random.default_rng(0)
    spells = [{("a", "bd"[step // 40 % 2]): 150} for step in range(240)]
    spikes = [{("a", "b"): 150 * (rng.random() < 0.3), ("a", "d"): 85} for _ in range(240)]
    stream = [Stream("tv", "a", ["c"], 16, 60)]
    assert played(trace_of(SQUARE, spells), stream, method).loss < 0.02
    assert played(trace_of(SQUARE, spikes), stream, method).loss == pytest.approx(
        1 / 101, abs=0.004
    )


@for_streams
@pytest.mark.parametrize(("name", "best_window"), [("abilene", 0.00083), ("pod", 0.0008)])
@pytest.mark.slow
def test_measured_traffic(reference_data, method, name, best_window):
    folder = reference_data / "traces"
    trace, streams = (
        read_trace(folder / f"{name}.csv"),
        read_streams(folder / f"{name}-streams.jsonl"),
    )
    result = played(trace, streams, method)
    assert result.loss == pytest.approx(plain_loss(trace, streams, [s.trees for s in result.steps]))
    assert result.loss < 0.9 * best_window
    assert result.moves <= 0.1


def test_every_router_takes_part_and_gives_the_same_trees_again():
    trace = simulate_trace(load_topology("paper"), 4, failures=0.5)
    first, again = (replay(trace, methods=[*METHODS, "priced"], seed=3) for _ in range(2))
    for method, result in first.methods.items():
        assert result.steps == again.methods[method].steps
        assert 0 < result.links < 14


@pytest.mark.parametrize(
    ("streams", "options", "cause"),
    [
        ([Stream("tv", "a", ["x"], 1)], {}, "'x' is not a node"),
        ([Stream("tv", "a", ["b"], 1)] * 2, {}, "2 streams are called 'tv'"),
        ([Stream("tv", "a", ["b"], 1, 9)], {}, "No stream starts within"),
        (None, {"methods": "prized"}, "Did you mean 'priced'"),
        (None, {"methods": "learned", "policy": PACKAGED_POLICY}, "None of these methods uses"),
        (None, {"methods": "refined", "policy": PACKAGED_DELIVERY_POLICY}, "--method learned"),
    ],
)
def test_bad_input(streams, options, cause):
    with pytest.raises(InputError, match=cause):
        replay(trace_of(SQUARE, [{}] * 3), streams, **options)


def test_the_stored_samples(m4mr):
    files = SAMPLES / "trace-v1.csv", "--streams", SAMPLES / "streams-v1.jsonl"
    for policy in ((), ("--policy", SAMPLES / "policy-delivery-v2.m4mr")):
        lines = list(map(json.loads, m4mr("replay", *files, *policy, "--json").out.splitlines()))
        assert [line["time"] for line in lines] == ["0", "5", "10"]
        assert [line["trees"].get("tv1") for line in lines] == [
            None,
            [["a", "c"], ["c", "b"]],
            [["a", "b"]],
        ]
        # At the last step 40 Mbit/s join 90 on a link of 100.
        assert lines[2]["loss"] == pytest.approx(40 / 45 * (1 - 100 / 130))


@pytest.mark.browser
def test_from_nothing_to_a_report(m4mr, tmp_path):
    network, trace, out = tmp_path / "n.csv", tmp_path / "trace.csv", tmp_path / "out"
    network.write_text("u,v,capacity_mbps,delay_ms\n<i>,=b,9,1\n=b,c,9,1\nc,<i>,9,1\n")
    assert m4mr("simulate", network, "--trace", "--count", 40, "--out", trace).code == 0
    result = m4mr("replay", trace, "--out", out)
    summary = json.loads((out / "replay.json").read_text())["summary"]
    assert list(summary) == ["learned", "priced", "local-search", "spt"]
    assert f"{summary['spt']['loss']:.3%}" in result.out
    assert "'=b" in (out / "links.csv").read_text()
    with browser_page() as page:
        page.goto((out / "report.html").as_uri())
        assert "<i>" in page.inner_text("body")
        assert page.locator("img").evaluate("image => image.naturalWidth") > 0
    assert "already holds results" in m4mr("replay", trace, "--out", out).err
