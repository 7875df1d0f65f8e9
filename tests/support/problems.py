"""Small routing problems, and their scores worked out without the product's code."""

import math

import networkx as nx
from hypothesis import strategies as st

from rllib_m4mr.envs import Group, Snapshot, Topology

PAPER_GROUP = Group("12", ["2", "4", "11"])


def kite():
    """A triangle s-a-b, with r behind b and a dead end x behind a. Link s-r is down."""
    readings = [
        ("s", "a", 10, 1, 0.0),
        ("s", "b", 2, 2, 0.0),
        ("a", "b", 8, 3, 0.1),
        ("b", "r", 6, 4, 0.2),
        ("a", "x", 4, 10, 0.5),
    ]
    links = [reading[:2] for reading in readings] + [("s", "r")]
    return Snapshot.from_readings(readings, topology=Topology(list("sabrx"), links), label="kite")


@st.composite
def problems(draw, most_nodes=7):
    """A snapshot with ties, zeros and heavy loss, a group that it connects, and weights."""
    nodes = [str(node) for node in range(draw(st.integers(2, most_nodes)))]
    spine = {(nodes[draw(st.integers(0, i - 1))], nodes[i]) for i in range(1, len(nodes))}
    others = [(u, v) for u in nodes for v in nodes if u < v and (u, v) not in spine]
    extra = draw(st.lists(st.sampled_from(others), unique=True, max_size=6)) if others else []
    amount = st.one_of(st.integers(0, 3), st.integers(0, 10_000).map(lambda n: n / 100))
    loss = st.one_of(st.sampled_from([0, 0, 1]), st.integers(0, 100).map(lambda n: n / 100))
    links = sorted(spine) + extra
    up = [*spine, *(link for link in extra if draw(st.integers(0, 5)))]
    readings = [(*link, draw(amount), draw(amount), draw(loss)) for link in links if link in up]
    source, *rest = draw(st.permutations(nodes))
    group = Group(source, rest[: draw(st.integers(1, len(rest)))])
    weights = draw(st.tuples(*[st.sampled_from([0, 0.3, 1, 5])] * 3).filter(any))
    return Snapshot.from_readings(readings, topology=Topology(nodes, links)), group, weights


def plain_score(snapshot, group, links, weights=(1, 1, 1)):
    """The formula in docs/method.md, for the links as given."""
    readings = {frozenset(row[:2]): row[2:] for row in snapshot.readings()}
    bws, delays, _ = zip(*readings.values(), strict=True)
    paths = nx.single_source_shortest_path(nx.Graph(list(links)), group.source)
    bw = sum(
        min(readings[frozenset(hop)][0] for hop in nx.utils.pairwise(paths[receiver]))
        for receiver in group.receivers
    ) / len(group.receivers)
    delay = sum(readings[frozenset(link)][1] for link in links)
    delivered = math.prod(1 - readings[frozenset(link)][2] for link in links)
    bw_term = (bw - min(bws)) / (max(bws) - min(bws)) if max(bws) > min(bws) else 1
    floor = min(delays) * (len(group.receivers) + 1)
    if sum(delays) - floor > 1e-9:
        delay_term = (delay - floor) / (sum(delays) - floor)
    else:
        delay_term = delay / sum(delays) if any(delays) else 0
    return weights[0] * bw_term + weights[1] * (1 - delay_term) + weights[2] * delivered
