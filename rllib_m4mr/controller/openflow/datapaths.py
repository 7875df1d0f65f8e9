"""Which switch is which node."""

import re
from collections.abc import Mapping, Sequence

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.problem.topology import natural_key


def datapath_ids(nodes: Sequence[str], overrides: Mapping[str, int]) -> dict[str, int]:
    """Each node's datapath id.

    If all names are different numbers from 1 up, bare or after `s` as in Mininet, those are the
    ids. Otherwise the nodes count from 1 in natural order. `overrides` then replaces single ids.
    """
    for node in overrides:
        if node not in nodes:
            raise InputError(f"{node!r} is not a node of the network. {suggest(node, nodes)}")
    ids = {
        node: int(match[1]) for node in nodes if (match := re.fullmatch(r"s?([0-9]{1,19})", node))
    }
    if len(set(ids.values()) - {0}) < len(nodes):
        ids = {node: rank for rank, node in enumerate(sorted(nodes, key=natural_key), start=1)}
    ids.update(overrides)
    owners: dict[int, str] = {}
    for node, dpid in ids.items():
        if owners.setdefault(dpid, node) != node:
            raise InputError(
                f"Nodes {owners[dpid]!r} and {node!r} both have datapath id {dpid}. "
                "List both, with different ids."
            )
    return ids


def node_of(dpid: int, ids: Mapping[str, int], *, described: bool) -> str | None:
    """None for a switch that a described network lacks. Other networks name switches by number."""
    named = next((node for node, known in ids.items() if known == dpid), None)
    if named is None and not described and str(dpid) not in ids:
        return str(dpid)
    return named
