"""The controller's promises, on the paper's network. Most share one running copy."""

import json

import networkx as nx
import pytest

from rllib_m4mr.collectors.topologies.paper_network import LINKS
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab
from rllib_m4mr.lab.trials import experiments, queries, scenarios
from rllib_m4mr.lab.trials.churn import churn
from rllib_m4mr.routing.registry import DEFAULT_STREAM_METHOD
from support import lab_faults
from support.lab_checks import assert_perfect, lost_and_duplicated, need_lab, run_m4mr

pytestmark = pytest.mark.lab
RECEIVERS = ["2", "4", "11"]


@pytest.fixture(scope="module")
def lab():
    need_lab()
    with Lab(LabPlan()) as running:
        yield running
        assert running.run(queries.routing_method) == DEFAULT_STREAM_METHOD
        assert "Traceback" not in running.run(lab_faults.read_log)


def leaves(links):
    tree = nx.DiGraph(links)
    assert nx.is_arborescence(tree)
    return {node for node in tree if not tree.out_degree(node)}


def test_measured_loss_is_what_the_lab_imposed(lab):
    """Bandwidth and delay are rates and times, so benchmarks/lab.py judges those."""
    assert lab.run(experiments.accuracy, 5)["loss"]["median"] <= 0.02


def test_arp_and_unicast_cross_the_loops_once(lab):
    assert lab.run(lab_faults.count_unicast_copies, [("12", "2"), ("3", "14"), ("6", "10")]) == [
        1,
        1,
        1,
    ]


def test_a_socket_that_joins_is_served_and_its_branch_goes_when_it_leaves(lab):
    report = lab.run(scenarios.join)
    assert lost_and_duplicated(report) == dict.fromkeys(RECEIVERS, (0, 0))
    assert report["receivers"]["11"]["received"] > 0
    assert not any(report["others"].values())
    assert report["leave_ms"] is not None
    assert leaves(report["links"]) <= {"2", "4"}


def test_twenty_reroutes_lose_and_duplicate_nothing(lab):
    report = lab.run(experiments.reroutes, 20)
    assert (report["changes"], report["old_trees_removed"]) == (20, True)
    assert_perfect(report, RECEIVERS)


def test_the_tree_leaves_a_link_that_fails_and_doubles_nothing(lab):
    report = lab.run(scenarios.failover)
    assert report["failed_link"] not in report["links"]
    assert leaves(report["links"]) <= set(RECEIVERS)
    assert max(lost for lost, _ in lost_and_duplicated(report).values()) > 0
    assert not any(counts["duplicated"] for counts in report["receivers"].values())


def test_kill_9_loses_no_packet_group_or_snapshot(lab):
    static = {"source": "3", "receivers": ["10"]}
    lab.run(lab_faults.api, "groups/239.9.9.9", "PUT", static)
    report = lab.run(scenarios.restart)
    lab.run(lab_faults.api, "groups/239.9.9.9", "DELETE")
    assert_perfect(report, RECEIVERS)
    assert report["groups"]["intact"] == report["groups"]["before"] >= 2
    assert report["snapshots"]["intact"] == report["snapshots"]["before"] > 0


def test_receivers_get_more_than_by_shortest_paths_when_those_are_congested(lab):
    default_routing = lab.run(scenarios.congest, 4000)
    played = run_m4mr(
        "lab", "--scenario", "congest", "--method", "spt", "--packets", 4000, "--json"
    )
    shortest = json.loads(played.stdout)
    assert sorted(shortest["links"]) == sorted(shortest["congested"])
    for node in RECEIVERS:
        assert (
            default_routing["receivers"][node]["received"] > shortest["receivers"][node]["received"]
        )


def test_misbehaving_hosts_and_bad_requests_change_no_link_and_stop_nothing(lab):
    # 3 and 10 have no link between them, and 4 and 5 have one.
    for pair in (("3", "10"), ("4", "5")):
        seen, probes_passed_on = lab.run(lab_faults.misbehaving_hosts, *pair)
        assert probes_passed_on >= 6
        assert seen == {frozenset(LINKS)}
    for path, body in [
        ("policy", b"not a policy"),
        ("groups/10.0.0.1", {"source": "1", "receivers": ["2"]}),
        ("groups/239.9.9.9", [None]),
        ("trees/239.9.9.9", {"links": [["1", "1"]]}),
    ]:
        status, _ = lab.run(lab_faults.request, "PUT", f"/api/{path}", body)
        assert 400 <= status < 500
    assert_perfect(lab.run(scenarios.deliver), RECEIVERS)


def test_200_groups_are_served_through_joins_and_leaves(lab):
    report = lab.run(churn, 200, 5)
    assert report["members"] > 300
    assert (report["unserved"], report["misknown"], report["disconnects"]) == (0, 0, 0)
