"""The controller's router with a policy that has an objective, and reads a link attribute."""

import shutil
from contextlib import closing
from types import SimpleNamespace

import pytest

from rllib_m4mr import (
    Snapshot,
    Tree,
    make_router,
    replay,
    simulate,
    simulate_trace,
    write_snapshots,
)
from rllib_m4mr.controller.core.messages import FindTree
from rllib_m4mr.controller.service.runtime import ControllerRuntime
from rllib_m4mr.controller.service.startup import load_startup
from support.objectives import least_cost, low_energy
from support.paths import ROOT, SAMPLES
from support.problems import PAPER_GROUP

POLICY = SAMPLES / "policy-energy-v3.m4mr"
NETWORK = ROOT / "examples/energy.csv"


def started(folder, config):
    shutil.copy(NETWORK, folder)
    write_snapshots(simulate("paper", 1), folder / "plain.csv")
    (folder / "controller.yaml").write_text(config)
    variables = {"M4MR_CONFIG": str(folder / "controller.yaml"), "M4MR_POLICY": str(POLICY)}
    runtime = ControllerRuntime(load_startup(variables))
    runtime.router_client.ensure_started()
    return runtime


@pytest.mark.parametrize("link_state", ["", "link_state: {file: plain.csv}"])
def test_the_attribute_comes_from_the_configured_topology(tmp_path, link_state):
    runtime = started(tmp_path, f"topology: energy.csv\n{link_state}")
    with closing(runtime.router_client) as client:
        topology = runtime.core.links.topology
        ones = [1.0] * len(topology.links)
        live = Snapshot(topology, ones, ones, [0.0] * len(ones))
        present = make_router("spt").route(live, PAPER_GROUP).links
        origin = SimpleNamespace(address="239.1.1.1")
        answer = client.route(FindTree(origin, live, PAPER_GROUP, present, score_only=False))
    assert (answer.warning, answer.by_own_objective) == (None, True)
    (described,) = simulate(NETWORK, 1)
    least = least_cost(described, PAPER_GROUP, "energy")
    assert low_energy(described, Tree(PAPER_GROUP, answer.links)) == -least


def test_a_topology_without_the_attribute_is_reported_at_the_start(tmp_path, caplog):
    started(tmp_path, "topology: paper").router_client.close()
    assert "instead of what was asked for" in caplog.text
    assert "'energy' is missing" in caplog.text


def test_replay_uses_the_policy_without_local_search():
    result = replay(simulate_trace(NETWORK, 4), policy=POLICY)
    assert "policy" in result.methods
    assert "refined" not in result.methods
