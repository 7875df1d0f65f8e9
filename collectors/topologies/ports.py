"""The ports at a link's two ends, as tables and graphs' attributes give them."""

import re
from collections.abc import Mapping
from typing import Any

from rllib_m4mr.collectors.tables.columns import Column, U, V, best_match, match_headings
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology

_PORT_WORDS = ("port", "portno", "portnumber", "portid", "portname", "interface", "intf", "if")


def _port_column(name: str, ends: str, others: str) -> Column:
    """Make the column for one end's port, with aliases such as `src_port` and `port1`."""
    aliases = [
        alias for port in _PORT_WORDS for end in ends.split() for alias in (end + port, port + end)
    ]
    return Column(name, (*aliases, *others.split()), required=False, is_standard=False)


# Mininet writes intfName1. A plain `port` is the one by which an arc leaves its start.
U_PORT = _port_column("u_port", "u src source from a local 1 node1", "sport intfname1 outport port")
V_PORT = _port_column(
    "v_port", "v dst dest destination target to b remote 2 node2", "dport intfname2"
)


def port_name(value: object) -> str:
    """Return a port's name: a number in plain decimal, other text as it is, and "" for None."""
    text = "" if value is None else str(value).strip()
    number = re.fullmatch(r"([0-9]{1,20})(\.0+)?", text)
    return str(int(number[1])) if number else text


def take_ports(
    raw: RawTopology, u: str, v: str, values: dict[str, Any], *, ends_are_ordered: bool
) -> tuple[str, str]:
    """Take the ports out of a link's attributes.

    An undirected graph may list a link's ends in either order, whichever was given first. An
    attribute that names the first end, such as Mininet's `node1`, settles which port is whose.

    Args:
        raw: The topology, with its nodes.
        u: The id of the end that is listed first.
        v: The id of the other.
        values: The link's attributes. Those that give ports are removed.
        ends_are_ordered: Whether `u` may be taken for the first end if nothing else tells.

    Returns:
        The ports at `u` and at `v`. One that is not known is "".
    """
    for key in ("port", "ports"):
        if isinstance(values.get(key), Mapping):
            by_node = {str(node): port for node, port in values.pop(key).items()}
            return port_name(by_node.get(u)), port_name(by_node.get(v))

    matches = [best_match(column, tuple(values)) for column in (U_PORT, V_PORT)]
    keys = [match.heading if match else "" for match in matches]
    if not any(keys):
        return "", ""
    first_end = _named_first_end(raw, u, v, values)
    if first_end is None and not raw.directed and keys == ["port", ""]:
        return "", ""
    first, second = (port_name(values.pop(key)) if key else "" for key in keys)
    if first_end is None and not raw.directed:
        names = " and ".join(repr(key) for key in keys if key)
        advice = "To settle it, name each link's first end in an attribute node1."
        if not ends_are_ordered:
            message = f"Left out {names}, since an undirected graph forgets which end is which."
            raw.add_note(f"{message} {advice}", warn=True)
            return "", ""
        message = (
            f"Took {names} in the order of each link's source and target, which NetworkX may "
            "swap when it saves an undirected graph."
        )
        raw.add_note(f"{message} {advice}", warn=True)
    return (second, first) if first_end == v else (first, second)


def end_keys(values: Mapping[str, Any]) -> list[str]:
    """Return those of a link's attributes that name its ends."""
    return [match.heading for end in (U, V) for match in match_headings(end, tuple(values))]


def _named_first_end(raw: RawTopology, u: str, v: str, values: Mapping[str, Any]) -> str | None:
    """Return the id of the end that an attribute such as `node1` or `src` names, if one does."""
    id_by_name = {u: u, v: v}
    id_by_name |= {raw.nodes[end].label: end for end in (u, v) if end in raw.nodes}
    for match in match_headings(U, tuple(values)):
        # `source` is only the end that the file happens to list first.
        if match.heading != "source" and (end := id_by_name.get(str(values[match.heading]))):
            return end
    return None
