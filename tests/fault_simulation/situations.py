"""Tests on a scenario's steps, to pick the seeds in which a known fault has a chance to show.

Drawing a scenario takes a millisecond and playing it takes seconds, so skipping only saves time.
"""

import networkx as nx

from fault_simulation.steps import (
    CutControl,
    DeleteGroup,
    FailCable,
    FillTable,
    Join,
    PutGroup,
    Restart,
)


def has_steps(*kinds, layout=lambda _: True):
    """Return a test for scenarios that have some groups, these kinds of step and such a layout."""

    def is_relevant(scenario):
        present = {type(step) for step in scenario.steps}
        return present >= {PutGroup, *kinds} and layout(scenario.layout)

    return is_relevant


def a_twin_cable_fails(scenario):
    cables = scenario.layout.cables
    return any(
        isinstance(step, FailCable)
        and step.for_s is None
        and cables.count(cables[step.cable]) > 1
        and any(set(cables[step.cable][:2]) <= _nodes(spec) for spec in groups.values())
        for step, groups in _with_groups(scenario)
    )


def a_host_joins_where_groups_have_run_out(scenario):
    full_nodes = set()
    for step, groups in _with_groups(scenario):
        if isinstance(step, FillTable) and (step.table, step.spare) == ("groups", 0):
            if step.for_s is None:
                full_nodes.add(step.node)
        elif isinstance(step, Join) and (spec := groups.get(step.address)):
            is_new = step.host not in (spec.source, *spec.receivers)
            if is_new and len(spec.receivers) > 1 and _node(step.host) in full_nodes & _nodes(spec):
                return scenario.layout.replication == "groups"
    return False


def a_joiner_does_not_fit_beside_a_local_receiver(scenario):
    for step, groups in _with_groups(scenario):
        spec = groups.get(step.address) if isinstance(step, Join) else None
        is_local = spec and spec.is_reserved and spec.receivers and len(_nodes(spec)) == 1
        if is_local and not _fits(scenario.layout, spec._replace(receivers=(step.host,))):
            return True
    return False


def a_tree_starts_beside_a_full_switch(scenario):
    full_nodes = set()
    late_addresses = set()
    for step in scenario.steps:
        if isinstance(step, FillTable) and (step.table, step.for_s) == ("flows", None):
            if step.spare:
                return False
            full_nodes.add(step.node)
        elif isinstance(step, PutGroup) and full_nodes:
            late_addresses.add(step.address)
    *_, (_, groups) = _with_groups(scenario)
    trees = [_nodes(groups[address]) for address in late_addresses & groups.keys()]
    has_tree = any(len(nodes) > 1 and full_nodes.isdisjoint(nodes) for nodes in trees)
    is_triangle = len(scenario.layout.nodes) == 3 == len(set(scenario.layout.cables))
    return scenario.layout.protect and is_triangle and has_tree


def a_source_is_isolated(scenario):
    layout = scenario.layout
    failures = [step for step in scenario.steps if isinstance(step, FailCable)]
    failed = {step.cable for step in failures if step.for_s is None}
    working = [cable for position, cable in enumerate(layout.cables) if position not in failed]
    linked = {node for u, v, _ in working for node in (u, v)}
    *_, (_, groups) = _with_groups(scenario)
    return not layout.described and any(
        spec.rate_mbps and len(_nodes(spec)) > 1 and _node(spec.source) not in linked
        for spec in groups.values()
    )


def a_restart_meets_a_refused_raise(scenario):
    layout = scenario.layout
    refused = set()
    for step, groups in _with_groups(scenario):
        if isinstance(step, Restart) and refused:
            return layout.described
        if isinstance(step, PutGroup | DeleteGroup):
            refused.discard(step.address)
        old = groups.get(step.address) if isinstance(step, PutGroup) else None
        is_same_tree = old and old.is_reserved and old[:2] == step.group[:2]
        if is_same_tree and _fits(layout, old) and not _fits(layout, step.group):
            refused.add(step.address)
    return False


def a_contested_source_is_away(scenario):
    for step, groups in _with_groups(scenario):
        if isinstance(step, CutControl) and step.for_s >= 4 and len(scenario.layout.nodes) == 3:
            large = [
                spec
                for spec in groups.values()
                if spec.is_reserved and spec.rate_mbps >= 40 and len(_nodes(spec)) > 1
            ]
            sources = {_node(spec.source) for spec in large}
            if len(large) > 2 and len(sources) > 1 and step.node in sources:
                return True
    return False


def _with_groups(scenario):
    """Yield each step, with the static groups that were asked for before it."""
    groups = dict(scenario.layout.groups)
    for step in scenario.steps:
        yield step, groups
        if isinstance(step, PutGroup):
            groups[step.address] = step.group
        elif isinstance(step, DeleteGroup):
            groups.pop(step.address, None)


def _node(host):
    return host and host.partition(":")[0]


def _nodes(spec):
    return {_node(host) for host in (spec.source, *spec.receivers) if host}


def _fits(layout, spec):
    """Return whether a reservation fits in the empty network."""
    if not spec.is_reserved:
        return True
    graph = nx.Graph([(u, v) for u, v, mbps in layout.cables if mbps >= spec.rate_mbps])
    graph.add_nodes_from(layout.nodes)
    return _nodes(spec) <= nx.node_connected_component(graph, _node(spec.source))
