"""Learns what it can about an objective by trying it on random trees.

For a few dozen requests it draws trees under random link costs. How much their values differ gives
the objective's scale. Shuffling an attribute among the links shows whether the objective reads it.
Bounded least squares on the differences between trees for one request gives its proxy. In all it
calls the objective about a thousand times.
"""

from collections.abc import Collection, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.objectives.completion import cheapest_trees
from rllib_m4mr.envs.objectives.proxy import ObjectiveProxy
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.envs.problem.score import measure
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.tree import Tree

SAMPLED_REQUESTS = 48
TREES_PER_REQUEST = 16
COST_NOISE = 1.0  # The spread of the log-normal link costs under which trees are drawn.
# A term that moves the proxy by less than this share of the spread is taken for noise.
MIN_TERM_SHARE = 0.03
# Values this close, relative to their size, differ by rounding alone.
ROUNDING = 1e-12
SIGNIFICANT_DIGITS = 5  # Few enough that every machine of a cluster finds the same proxy.
# The proxy's terms that can't be negative, in the order of `_terms`. The link count and the
# attributes follow them, and may have either sign.
ONE_SIGNED_TERMS = ("delay_ms", "shortfall_mbps", "bottleneck_mbps", "loss")


class ObjectiveFit(NamedTuple):
    """What trying an objective out has shown.

    Attributes:
        spread: The typical standard deviation of its values over random trees for one request. It
            is 1 if they never differed.
        proxy: Its proxy, in units of that spread.
        attributes: The further link attributes that it reads, and that every working link has.
    """

    spread: float
    proxy: ObjectiveProxy
    attributes: tuple[str, ...]


class _Sample(NamedTuple):
    """Random trees for one request, and the objective's value of each."""

    snapshot: Snapshot
    trees: list[Tree]
    values: Floats


def fit_objective(
    objective: Objective,
    requests: Sequence[tuple[Snapshot, Group]],
    allowed_attributes: Collection[str] | None = None,
) -> ObjectiveFit:
    """Tries an objective out. The same arguments always give the same result.

    Args:
        objective: The objective.
        requests: Snapshots, each with a group that it can connect.
        allowed_attributes: The attributes that the proxy may read. None allows any.

    Raises:
        InputError: If the objective fails on one of the trees.
    """
    rng = np.random.default_rng(0)
    positions = np.resize(rng.permutation(len(requests)), SAMPLED_REQUESTS)
    sampled = [requests[position] for position in positions.tolist()]
    samples = [_draw_sample(objective, snapshot, group, rng) for snapshot, group in sampled]
    snapshots = list(dict.fromkeys(snapshot for snapshot, _ in requests))
    names = snapshots[0].attributes if allowed_attributes is None else allowed_attributes
    attributes = tuple(
        name
        for name in names
        if all(snapshot.has_attribute(name) for snapshot in snapshots)
        and any(_depends_on(objective, name, sample, rng) for sample in samples)
    )
    varied = [sample for sample in samples if _differ(sample.values)]
    if not varied:
        return ObjectiveFit(1.0, ObjectiveProxy(link=1.0), attributes)
    spread = _rounded(median(float(sample.values.std()) for sample in varied))
    return ObjectiveFit(spread, _fit_proxy(varied, attributes, spread), attributes)


def _draw_sample(
    objective: Objective, snapshot: Snapshot, group: Group, rng: np.random.Generator
) -> _Sample:
    costs = rng.lognormal(0, COST_NOISE, (TREES_PER_REQUEST, len(snapshot.up)))
    parent_links = cheapest_trees(SnapshotBank([snapshot]), group, costs)
    trees = [Tree.from_link_indices(snapshot.topology, group, row) for row in parent_links]
    return _Sample(snapshot, trees, np.array([objective(snapshot, tree) for tree in trees]))


def _depends_on(objective: Objective, name: str, sample: _Sample, rng: np.random.Generator) -> bool:
    """Whether a tree's value changes when the working links swap their values of an attribute."""
    snapshot = sample.snapshot
    values = snapshot.attribute(name).copy()
    values[snapshot.up] = rng.permutation(values[snapshot.up])
    shuffled = snapshot.with_attributes({snapshot.attribute_name(name): values})
    return _differ(np.array([objective(shuffled, sample.trees[0]), sample.values[0]]))


def _differ(values: Floats) -> bool:
    return bool(np.ptp(values) > ROUNDING * np.abs(values).max())


def _fit_proxy(
    samples: Sequence[_Sample], attributes: Sequence[str], spread: float
) -> ObjectiveProxy:
    from scipy.optimize import lsq_linear

    term_rows = []
    value_rows = []
    for snapshot, trees, values in samples:
        terms = np.array([_terms(snapshot, tree, attributes) for tree in trees])
        # Each request counts alike, so that a rare, huge penalty can't decide the fit.
        term_rows.append((terms - terms.mean(axis=0)) * spread / values.std())
        value_rows.append((values - values.mean()) / values.std())
    terms = np.concatenate(term_rows)
    term_spreads = terms.std(axis=0)
    # A term that never varies can't be fitted.
    term_spreads[term_spreads < ROUNDING] = np.inf
    lower_bounds = np.full(len(term_spreads), -np.inf)
    lower_bounds[: len(ONE_SIGNED_TERMS)] = 0
    shares = lsq_linear(
        terms / term_spreads, np.concatenate(value_rows), (lower_bounds, np.inf), method="bvls"
    ).x
    shares[np.abs(shares) < MIN_TERM_SHARE] = 0

    coefficients = [_rounded(value) for value in shares / term_spreads]
    delay_ms, shortfall_mbps, bottleneck_mbps, loss, link, *attribute_costs = coefficients
    costs = {name: cost for name, cost in zip(attributes, attribute_costs, strict=True) if cost}
    return ObjectiveProxy(link, delay_ms, shortfall_mbps, costs, bottleneck_mbps, loss)


def _terms(snapshot: Snapshot, tree: Tree, attributes: Sequence[str]) -> list[float]:
    """What each of the proxy's coefficients is multiplied by, for one tree."""
    metrics = measure(snapshot, tree)
    shortfalls_mbps = snapshot.bw_mbps.max() - snapshot.link_values("bw_mbps", tree)
    return [
        -metrics.delay_ms,
        -shortfalls_mbps.sum(),
        metrics.bw_mbps,
        -metrics.loss,
        -metrics.links,
        *(-snapshot.link_values(name, tree).sum() for name in attributes),
    ]


def _rounded(value: float) -> float:
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}")
