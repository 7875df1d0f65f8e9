import numpy as np
import pytest
from hypothesis import given, settings

from rllib_m4mr.collectors import read_snapshots
from rllib_m4mr.collectors.simulation.random_networks import generate_snapshots
from rllib_m4mr.envs import Group, Snapshot, Topology, measure, random_group
from rllib_m4mr.routing import make_router
from rllib_m4mr.routing.policy import PACKAGED_POLICY, packaged_policy
from rllib_m4mr.routing.starts import starts
from rllib_m4mr.training import Recipe, load_recipe
from support.problems import problems


def scores(method, requests, weights=(1, 1, 1)):
    router = make_router(method, weights=weights)
    return np.array([measure(s, router.route(s, group), weights).score for s, group in requests])


@pytest.fixture(scope="module")
def unseen():
    rng = np.random.default_rng(0)
    snapshots = generate_snapshots(20, 3, (10, 40), seed=99)
    return [(snapshot, random_group(snapshot, 2, 7, rng)) for snapshot in snapshots]


def test_it_is_small_and_came_from_the_graph_recipe():
    assert PACKAGED_POLICY.stat().st_size < 1_000_000
    assert Recipe().changed(packaged_policy().manifest.recipe) == load_recipe("graph")


def test_regret_on_the_capture(reference_data):
    rng, capture = np.random.default_rng(0), read_snapshots(reference_data / "paper-capture")
    requests = [(snapshot, random_group(snapshot, 2, 8, rng)) for snapshot in capture]
    optimum = scores("exact", requests)
    policy, refined, kmb = (optimum - scores(m, requests) for m in ("policy", "refined", "kmb-bw"))
    assert policy.mean() <= min(0.003, kmb.mean() / 10)
    assert refined.mean() <= 0.00005


@pytest.mark.parametrize("weights", [(1, 0, 0), (0, 1, 0), (1, 5, 1)])
def test_other_weights_need_no_retraining(unseen, weights):
    best_kmb = max(scores(f"kmb-{by}", unseen, weights).mean() for by in ("bw", "delay", "loss"))
    assert scores("policy", unseen, weights).mean() >= best_kmb - 1e-12


@settings(max_examples=100)
@given(problems(most_nodes=10))
def test_refined_is_never_worse_than_its_parts_and_always_the_same(problem):
    snapshot, group, weights = problem
    policy, local, refined = (
        scores(method, [(snapshot, group)], weights)[0]
        for method in ("policy", "local-search", "refined")
    )
    assert refined >= max(policy, local) - 1e-9
    again = (make_router("refined", weights=weights).route(snapshot, group) for _ in range(2))
    assert len(set(again)) == 1


def test_names_order_and_units_change_no_score(unseen):
    rng, disguised = np.random.default_rng(1), []
    for snapshot, group in unseen:
        nodes = snapshot.topology.nodes
        alias = dict(zip(nodes, map("n{}".format, rng.permutation(len(nodes))), strict=True))
        rows = [
            (alias[v], alias[u], bw * 1234.5, delay / 77.7, loss)
            for u, v, bw, delay, loss in snapshot.readings()
        ]
        renamed = Group(alias[group.source], [alias[node] for node in reversed(group.receivers)])
        disguised.append((Snapshot.from_readings(rows), renamed))
    np.testing.assert_allclose(scores("policy", disguised), scores("policy", unseen), atol=1e-9)


def test_a_tree_in_a_batch_gets_the_q_values_that_it_gets_alone(unseen):
    policy = packaged_policy()

    def q_values(requests):
        observer, states = starts(policy.manifest, *zip(*requests, strict=True), (1, 1, 1))
        observations = observer.observe(states)
        return policy.q_values(observations) * observations["action_mask"]

    alone = np.concatenate([q_values([request]) for request in unseen[:9]])
    np.testing.assert_allclose(q_values(unseen[:9]), alone, atol=1e-4)


def test_the_observation_grows_with_links_and_not_with_nodes_squared():
    def observed_bytes(size):
        ring = Topology.from_links((node, (node + 1) % size) for node in range(size))
        snapshot = Snapshot(ring, *np.ones((2, size)), np.zeros(size))
        group = Group("0", [str(size // 2)])
        observer, states = starts(packaged_policy().manifest, [snapshot], [group], (1, 1, 1))
        return sum(values.nbytes for values in observer.observe(states).values())

    assert observed_bytes(5000) < 10 * observed_bytes(500)
