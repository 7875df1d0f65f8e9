import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.envs import Group
from rllib_m4mr.routing.policy import PACKAGED_POLICY
from rllib_m4mr.sweep.results.comparison import compare_on_requests


@pytest.mark.parametrize(
    ("receivers", "against"), [(3, "optimum"), (13, "best tree found"), (49, "best tree found")]
)
def test_exact_is_left_out_where_the_whole_comparison_would_be_slow(receivers, against):
    """With 13 receivers it would take each of these requests, but they add up to too much."""
    topology = load_topology("topohub:sndlib/germany50")
    group = Group(topology.nodes[0], topology.nodes[1 : receivers + 1])
    means = compare_on_requests(
        PACKAGED_POLICY, [(each, group) for each in simulate(topology, 6)], (1, 1, 1)
    )
    assert {each.regret_against for each in means} == {against}
    assert ("exact" in [each.method for each in means]) == (against == "optimum")
