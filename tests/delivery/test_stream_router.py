"""A user's own router for streams, in replay."""

import json
import re
import sys
from collections import Counter

import gymnasium
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from rllib_m4mr import (
    DELIVERY_ENV_ID,
    Group,
    InputError,
    Stream,
    StreamRouter,
    Tree,
    make_router,
    replay,
    simulate_trace,
    write_streams,
    write_trace,
)
from rllib_m4mr.routing.policy import PACKAGED_POLICY
from support.paths import ROOT
from support.stream_routers import LongWay
from support.traces import SQUARE, cases, path_to, rows_of, trace_of

AB_BC = (("a", "b"), ("b", "c"))
AD_DC = (("a", "d"), ("d", "c"))
TV = Stream("tv", "a", ["c"], 30)


class Calling(StreamRouter):
    def __init__(self, function):
        self.function = function

    def choose_tree(self, review):
        return self.function(review)


def played(trace, streams, function):
    return replay(trace, streams, methods=Calling(function)).methods["Calling"]


def random_tree(graph, source, rng):
    """A tree of shortest paths by random lengths, to every node, which is left to be pruned."""
    lengths = {arc: rng.random() for arc in graph.edges}
    paths = nx.single_source_dijkstra_path(graph, source, weight=lambda u, v, _: lengths[u, v])
    return [tuple(path[-2:]) for path in paths.values() if len(path) > 1]


@settings(max_examples=25)
@given(cases())
def test_it_sees_the_past_and_the_other_streams_and_every_choice_is_played(case):
    trace, streams = case
    rng = np.random.default_rng(0)
    chosen = [{} for _ in range(len(trace))]

    def choose(review):
        step = review.step
        stream = review.stream
        rows = rows_of(trace, step)
        graph = review.to_networkx()
        assert set(graph.edges) == set(rows)
        for arc, (capacity_mbps, delay_ms, _) in rows.items():
            assert graph.edges[arc]["capacity_mbps"] == capacity_mbps
            assert graph.edges[arc]["delay_ms"] == delay_ms
            readings = [0]
            for earlier in range(step):
                readings.append(rows_of(trace, earlier).get(arc, readings)[-1])
            assert graph.edges[arc]["past_load_mbps"].tolist() == readings[1:]

        others_mbps = Counter()
        for other, tree in review.others:
            others_mbps.update(dict.fromkeys(tree.links if tree else (), other.rate_mbps))
            if other.name in chosen[step]:
                assert set(tree.links) == chosen[step][other.name]
        assert review.streams_mbps.tolist() == [others_mbps[arc] for arc in review.arcs]
        shown = [stream, *(other for other, _ in review.others)]
        assert {each.end for each in shown} == {None}
        assert {each.name for each in shown} <= {s.name for s in streams if s.runs_at(step)}
        if review.tree:
            assert set(review.tree.links) == chosen[step - 1][stream.name]

        links = random_tree(graph, stream.source, rng)
        assert stream.name not in chosen[step]
        chosen[step][stream.name] = {arc for to in stream.receivers for arc in path_to(to, links)}
        return links

    result = played(trace, streams, choose)
    trees = [{name: set(tree) for name, tree in step.trees.items()} for step in result.steps]
    assert trees == chosen
    assert result.fallbacks == 0


@pytest.mark.parametrize("heeds_terms", [False, True])
@settings(max_examples=30)
@given(cases(guarantees=True))
def test_guarantees_hold_and_a_tree_that_is_not_the_routers_is_counted(heeds_terms, case):
    trace, streams = case
    rng = np.random.default_rng(0)
    chosen = {}

    def choose(review):
        stream = review.stream
        if heeds_terms:
            tree = review.cheapest_tree(rng.random(len(review.arcs)))
        else:
            graph = nx.DiGraph(list(rows_of(trace, review.step)))
            tree = Tree(
                Group(stream.source, stream.receivers), random_tree(graph, stream.source, rng)
            )
        chosen[review.step, stream.name] = tree.pruned().links
        return tree

    result = played(trace, streams, choose)
    not_chosen = 0
    for number, step in enumerate(result.steps):
        rows = rows_of(trace, number)
        reserved_mbps = Counter()
        for stream in (each for each in streams if each.name in step.trees):
            tree = step.trees[stream.name]
            not_chosen += tree != chosen[number, stream.name]
            reserved_mbps.update(dict.fromkeys(tree, stream.rate_mbps * stream.reserved))
            for node in stream.receivers:
                delay_ms = sum(rows[arc][1] for arc in path_to(node, tree))
                assert delay_ms <= (stream.max_delay_ms or np.inf)
        assert all(mbps <= rows[arc][0] for arc, mbps in reserved_mbps.items())
    assert not_chosen <= result.fallbacks
    if heeds_terms:
        assert result.fallbacks == 0


def test_a_tree_that_is_turned_down_shows_in_the_table_and_the_notes(m4mr, tmp_path):
    write_trace(trace_of(SQUARE, [{}] * 3), tmp_path / "trace.csv")
    write_streams([Stream("tv", "a", ["b"], 1, max_delay_ms=2)], tmp_path / "streams.jsonl")
    method = "support.stream_routers:Heedless"
    files = tmp_path / "trace.csv", "--streams", tmp_path / "streams.jsonl"
    result = m4mr("replay", *files, "--method", method)
    assert "Fallbacks" in result.out
    assert f"3 trees of {method} would have broken a reservation or a delay bound" in result.err


def test_the_example_runs_from_the_working_folder_and_its_trees_are_played(
    m4mr, tmp_path, monkeypatch
):
    """It remembers a burst for eight steps, and then has no reason to go back."""
    loads = [{}] * 30
    loads[3] = {("a", "b"): 90}
    loads[6] = {("a", "d"): 80}
    write_trace(trace_of(SQUARE, loads), tmp_path / "trace.csv")
    write_streams([TV], tmp_path / "streams.jsonl")
    monkeypatch.chdir(ROOT / "examples")
    files = tmp_path / "trace.csv", "--streams", tmp_path / "streams.jsonl"
    result = m4mr("replay", *files, "--method", "stream_router:Headroom", "--json")
    del sys.modules["stream_router"]
    trees = [json.loads(line)["trees"]["tv"] for line in result.out.splitlines()]
    assert [tree[0][1] for tree in trees] == ["b"] * 4 + ["d"] * 8 + ["b"] * 18


@pytest.mark.parametrize(
    ("choose", "cause"),
    [
        (lambda review: 1 / 0, r"raised ZeroDivisionError \(test_stream_router.py, line"),
        (lambda review: sys.exit(), "raised SystemExit"),
        (lambda review: (1 / 0 for _ in "x"), "raised ZeroDivisionError"),
        (lambda review: None, "gave None. Return a Tree"),
        (lambda review: ["a", "b", "c"], "Return a Tree, or pairs"),
        (lambda review: AB_BC[:1], "does not reach 'c'"),
        (lambda review: AB_BC + AD_DC, "closes a loop"),
        (lambda review: [("a", "c")], "link a-c, which does not exist"),
        (lambda review: AD_DC, "link a-d, which is down"),
        (lambda review: review.cheapest_tree(-1), "cost is -1 from a to b"),
        (lambda review: review.cheapest_tree(1, np.nan), "per_receiver_cost is nan"),
        (lambda review: review.cheapest_tree([1, 2]), "one for each of the 8 arcs"),
        (lambda review: review.cheapest_tree(np.inf), "make no tree"),
        (lambda review: review.capacity_mbps.fill(0), "read-only"),
    ],
)
def test_a_failure_ends_the_replay_and_says_where(choose, cause, tmp_path):
    up = [link != ("a", "d") for link in SQUARE.links]
    router = Calling(lambda review: choose(review) if review.step == 2 else AB_BC)
    with pytest.raises(InputError, match=f"Calling failed at step 2, on stream 'tv': .*{cause}"):
        replay(trace_of(SQUARE, [{}] * 4, up=up), [TV], methods=["priced", router])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": "support.stream_routers:Lazy"}, r"Write `choose_tree\(self, review\)`"),
        ({"methods": "support.stream_routers:Needy"}, "with no arguments raised TypeError"),
        ({"methods": "json:JSONDecoder"}, "Router or rllib_m4mr.StreamRouter"),
        ({"methods": [LongWay]}, r"Give an object: LongWay\(\)"),
        ({"methods": [3]}, "3 is no method"),
        ({"methods": []}, "No method is given"),
        ({"methods": "support.stream_routers:LongWay", "policy": PACKAGED_POLICY}, "None of these"),
    ],
)
def test_bad_methods(options, cause):
    with pytest.raises(InputError, match=cause):
        replay(trace_of(SQUARE, [{}]), [TV], **options)


def test_names_and_objects_of_both_kinds_play_side_by_side():
    trace = trace_of(SQUARE, [{}] * 2)
    streams = [Stream("tv", "a", ["b"], 1)]
    methods = ["spt", make_router("spt"), LongWay(), LongWay()]
    results = replay(trace, streams, methods=methods).methods
    links = {name: delivery.links for name, delivery in results.items()}
    assert links == {"spt": 1, "ShortestPathRouter": 1, "LongWay": 3, "LongWay-2": 3}
    assert replay(trace, streams, methods={"mine": LongWay()}).methods["mine"].links == 3


@pytest.mark.parametrize(
    "answer",
    [nx.Graph(AD_DC), nx.Graph(AD_DC).to_directed(), [*AD_DC, ["d", "a"], ("a", "b")]],
    ids=["graph", "both directions", "repeats and a needless branch"],
)
def test_other_forms_of_a_tree(answer):
    assert played(trace_of(SQUARE, [{}]), [TV], lambda _: answer).steps[0].trees == {"tv": AD_DC}


def test_its_search_charges_each_arc_once_and_each_receiver_beyond_it():
    """By b the tree has two arcs, and c is two away. By d it has three, at no cost for c."""

    def tree_at(per_receiver_cost):
        def choose(review):
            costs = [per_receiver_cost * (arc == ("b", "c")) for arc in review.arcs]
            return review.cheapest_tree(1, costs)

        streams = [Stream("tv", "a", ["b", "c"], 1)]
        return set(played(trace_of(SQUARE, [{}]), streams, choose).steps[0].trees["tv"])

    assert tree_at(0.9) == set(AB_BC)
    assert tree_at(1.1) == {("a", "b"), *AD_DC}


@pytest.mark.parametrize("flat", [False, True])
def test_an_agent_sees_and_gets_what_it_did_in_the_environment(flat):
    trace = simulate_trace("paper", 40, failures=0.1)
    streams = [Stream("tv", "12", ["2", "4", "11"], 4, start=5)]
    actions = np.random.default_rng(0).integers(3, size=35).tolist()
    env = gymnasium.make(DELIVERY_ENV_ID, traces=trace, load_range=(1, 1))
    observation, _ = env.reset(seed=0, options={"start": 0, "streams": streams})
    expected = []
    for action in actions:
        seen = observation
        observation, _, _, ended, info = env.step(action)
        expected.append((seen, info["tree"]))
    assert ended

    def choose(review):
        seen, tree = expected[review.step - 5]
        observation = review.observation(flat)
        if flat:
            observation = gymnasium.spaces.unflatten(env.observation_space, observation)
        on_trees = seen["beyond"].any(axis=0)  # The other rows are arcs drawn at random.
        for name in ("history", "traffic"):
            np.testing.assert_allclose(observation[name][on_trees], seen[name][on_trees])
        for name in ("beyond", "action_mask"):
            np.testing.assert_array_equal(observation[name], seen[name])
        assert review.candidates[actions[review.step - 5]].links == tree
        return tree

    assert played(trace, streams, choose).loss == pytest.approx(info["loss"])
    assert info["loss"] > 0


def test_the_manuals_router_avoids_a_full_link():
    page = (ROOT / "docs/stream-routers.md").read_text()
    (example,) = re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)
    names = {}
    exec(example, names)
    trace = trace_of(SQUARE, [{("a", "b"): 70}] * 3)
    result = replay(trace, [TV], methods={"mine": names["MyStreamRouter"]()}).methods["mine"]
    assert [step.trees["tv"] for step in result.steps] == [AB_BC, AD_DC, AD_DC]
