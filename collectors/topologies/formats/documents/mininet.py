"""What MiniEdit's and the P4 tutorials' networks share: Mininet's hosts, ports and units."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.raw_topology import RawNode, RawTopology


class MininetLink(NamedTuple):
    """A link as it is given to Mininet.

    Attributes:
        u: The name of one end.
        v: The name of the other.
        options: Its parameters, such as `bw` and `delay`.
        ports: The ports at `u` and `v`, with "" for one that is not known.
    """

    u: str
    v: str
    options: dict[str, Any]
    ports: tuple[str, str] = ("", "")


def number_ports(links: Iterable[MininetLink], first_ports: Mapping[str, int]) -> list[MininetLink]:
    """Number each node's ports in the order of its links, as Mininet does.

    Args:
        links: The links, in the order in which Mininet adds them.
        first_ports: The first number, for the nodes at which it is not 1.
    """
    link_counts: Counter[str] = Counter()
    numbered = []
    for link in links:
        u_port, v_port = (first_ports.get(end, 1) + link_counts[end] for end in (link.u, link.v))
        link_counts.update((link.u, link.v))
        numbered.append(link._replace(ports=(str(u_port), str(v_port))))
    return numbered


def add_links(
    raw: RawTopology,
    links: Sequence[MininetLink],
    hosts: Collection[str],
    reader: AttributeReader,
    units: Mapping[str, str],
) -> None:
    """Add the links between switches. The hosts are left out, unless no link would remain.

    Args:
        raw: The topology, with its switches.
        links: All the links.
        hosts: The hosts' names.
        reader: Interprets the options.
        units: The units that the format defines for bare numbers, by option.
    """
    kept = [link for link in links if link.u not in hosts and link.v not in hosts]
    if kept:
        raw.leave_out("the hosts", hosts)
    elif hosts:
        raw.add_note("Kept the hosts as nodes, since no link joins two switches.")
        for host in hosts:
            raw.add_node(host, RawNode())
    for link in kept or links:
        reader.add_link(raw, link.u, link.v, link.options, units=units, ports=link.ports)
