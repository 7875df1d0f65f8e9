"""Finding the links that a log names: by their ends, by one name, or by a switch's port."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.problem.topology import Link

MAX_NAME_LENGTH = 200

_ARROW = re.compile(r"\s*(?:<-+>|<=>|↔|-+>|=>|→|⇒|>|<-+|←)\s*|[ _-]to[ _-]")
_DASH = re.compile(r"\s*(?:-+|[–—])\s*")
_OTHER_JOINT = re.compile(r"\s*[_|/,;]\s*|\s+|\s*:\s*")
_BRACKETS_AND_QUOTES = re.compile(r"""^[(\[]|[)\]]$|['"]""")
_LINUX_INTERFACE = re.compile(r"^[^>]*-eth\d+$")
_DATAPATH_ID = re.compile(r"(?:of:)?([0-9a-f]{16})|0x([0-9a-f]{1,16})")
_DATAPATH_OCTETS = re.compile(r"([0-9a-f]{2}[-:]){5,7}[0-9a-f]{2}")  # As POX and Floodlight write.
_NUMBERED_SWITCH = re.compile(r"(?:s|sw|switch|dpid|openflow:)?[ _]?([0-9]{1,20})")
_NUMBERED_PORT = re.compile(r"(?:eth|p|port)?[ _-]?([0-9]{1,10})", re.IGNORECASE)


class Target(NamedTuple):
    """What a name in a log stands for.

    Attributes:
        arc: The nodes that the traffic sent there goes from and to. It is None for a port that
            leads to no link of the topology, such as a host's.
        port: The port's name, or "" if the log names a link.
    """

    arc: Link | None
    port: str = ""


class LinkNames:
    """Looks up a log's names. Each method returns None for a name that it doesn't know.

    A switch may be written as its datapath id, so `1`, `s1` and `0000000000000001` are one node,
    unless the topology has more than one of them.

    Args:
        topology: The network. With none, any name is a node, and no port is known.

    Attributes:
        topology: The same.
    """

    def __init__(self, topology: Topology | None) -> None:
        self.topology = topology
        self._nodes_by_key: dict[object, list[str]] = {}
        if topology is not None:
            for node in topology.nodes:
                key = topology.datapath_ids.get(node, _node_key(node))
                self._nodes_by_key.setdefault(key, []).append(node)

    def by_ends(self, u: str, v: str) -> Target | None:
        """Look up the arc between two nodes."""
        if self.topology is None:
            return Target((u, v)) if u != v else None
        start = self._node(u)
        end = self._node(v)
        return Target((start, end)) if (start, end) in self.topology.link_index else None

    def by_port(self, switch: str, port: str) -> Target | None:
        """Look up a switch's port, such as `2`, `eth2` or `s1-eth2`."""
        node = self._node(switch)
        if not node or self.topology is None or not self.topology.ports:
            return None
        number = _NUMBERED_PORT.fullmatch(port.removeprefix(f"{node}-"))
        for name in (port, str(int(number[1])) if number else ""):
            if neighbour := self.topology.ports.get((node, name)):
                return Target((node, neighbour), name)
        return Target(None, port)

    def by_name(self, name: str) -> Target | None:
        """Look up a name such as `a->b`, `a-b`, `('a', 'b')`, `s1-eth2` or `s1:2`."""
        is_unknown_port = self.topology is None and _LINUX_INTERFACE.search(name)
        if len(name) > MAX_NAME_LENGTH or is_unknown_port:
            return None
        name = _BRACKETS_AND_QUOTES.sub("", name)
        for joint in (_ARROW, _DASH, _OTHER_JOINT):
            splits = list(_splits(name, joint))
            links = [self.by_ends(left, right) for left, right in splits]
            ports = [self.by_port(left, right) for left, right in splits if joint is not _ARROW]
            # `1:2` is a port sooner than a link, and `1-2` the other way round.
            for targets in (ports, links) if ":" in name else (links, ports):
                found = {target for target in targets if target and target.arc}
                if len(found) == 1:
                    return found.pop()
            # `s1-eth9` is a port with no link, but `s1-s9` may be a link that the topology lacks.
            could_be_link = ":" not in name and any(self._node(right) for _, right in splits)
            if any(ports) and not could_be_link:
                return Target(None, name)
        return None

    def _node(self, name: str) -> str:
        """Return the topology's name for a node, or "" if it has none."""
        if self.topology is None or name in self.topology.node_index:
            return name
        for spelling in (name, re.sub(r":\d{4,5}$", "", name)):  # Prometheus adds a TCP port.
            nodes = self._nodes_by_key.get(_node_key(spelling), [])
            if len(nodes) == 1:
                return nodes[0]
        return ""


def cuts_of_name(name: str) -> set[Link]:
    """Return every way of taking a name such as `a->b` or `('a', 'b')` for two nodes' names."""
    name = _BRACKETS_AND_QUOTES.sub("", name)
    return {cut for joint in (_ARROW, _DASH, _OTHER_JOINT) for cut in _splits(name, joint)}


def _splits(name: str, joint: re.Pattern[str]) -> Iterator[Link]:
    """Yield each way of cutting a name in two at a joint, in the direction of any arrow."""
    for match in joint.finditer(name):
        left = name[: match.start()]
        right = name[match.end() :]
        if left and right:
            points_left = re.fullmatch(r"<-+|←", match[0].strip())
            yield (right, left) if points_left else (left, right)


def _node_key(name: str) -> object:
    """Return a switch's datapath id if its name gives one, or else the name in lower case."""
    name = name.casefold()
    if _DATAPATH_OCTETS.fullmatch(name):
        return int(re.sub("[-:]", "", name), 16)
    if hexadecimal := _DATAPATH_ID.fullmatch(name):
        return int(hexadecimal[1] or hexadecimal[2], 16)
    numbered = _NUMBERED_SWITCH.fullmatch(name)
    return int(numbered[1]) if numbered else name
