from itertools import combinations

import numpy as np
import pytest

from rllib_m4mr.collectors import load_topology
from rllib_m4mr.envs import InputError, Topology

HEADER = "u,v,capacity_mbps,delay_ms\n"


def test_the_built_in_network_has_the_order_of_a_snapshot_file():
    paper = load_topology("paper")
    assert (len(paper.nodes), len(paper.links)) == (14, 23)
    assert paper == Topology.from_links(paper.links)


def test_the_built_in_network_has_the_published_figures(reference_data):
    paper = load_topology("paper")
    rows = np.loadtxt(reference_data / "paper-links.csv", str, delimiter=",", skiprows=1)
    assert len(rows) == len(paper.links)
    for u, v, capacity_mbps, delay_ms in rows:
        link = paper.link_index[u, v]
        assert paper.capacity_mbps[link] == float(capacity_mbps)
        assert paper.delay_ms[link] == float(delay_ms)


def test_no_links_cross_in_the_built_in_drawing():
    paper = load_topology("paper")
    at = {node: complex(*paper.positions[node]) for node in paper.nodes}

    def separates(link, other):
        start, end = (at[node] for node in link)
        sides = [((at[node] - start) / (end - start)).imag for node in other]
        return sides[0] * sides[1] <= 0

    for one, other in combinations(paper.links, 2):
        assert set(one) & set(other) or not (separates(one, other) and separates(other, one))


def test_figures_follow_their_links_into_order(tmp_path):
    (tmp_path / "net.csv").write_text(HEADER + "s10,s2,100,0\ns2,s1,40,2.5\n")
    found = load_topology(tmp_path / "net.csv")
    assert (found.name, found.links) == ("net", (("s1", "s2"), ("s2", "s10")))
    assert (found.capacity_mbps.tolist(), found.delay_ms.tolist()) == ([40, 100], [2.5, 0])


def test_two_spellings_of_an_accent_name_one_node(tmp_path):
    (tmp_path / "net.csv").write_text(HEADER + "a,\u00fc,1,1\nu\u0308,b,1,1\n", encoding="utf-8")
    assert load_topology(tmp_path / "net.csv").nodes == ("a", "b", "\u00fc")


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(InputError, match=r"'papr'.*paper"):
        load_topology("papr")
