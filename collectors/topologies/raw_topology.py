"""A network as its file lists it, before anything is merged or filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.envs import InputError

Position = tuple[float, float]  # Either x and y, or longitude and latitude in degrees.


class RawNode(NamedTuple):
    """A node as a file lists it.

    Attributes:
        label: Its name, or "" if it has only an id.
        position: Its coordinates, if the file gives them.
    """

    label: str = ""
    position: Position | None = None


class RawLink(NamedTuple):
    """A link, or one arc of it, as a file lists it. A value that the file lacks is None.

    Attributes:
        u: The id of the node that it starts at.
        v: The id of the node that it ends at.
        capacity_mbps: Its capacity.
        delay_ms: Its delay when idle.
        length_km: Its length, from which a missing delay is derived.
        attributes: Its further attributes, such as `energy`, by name.
    """

    u: str
    v: str
    capacity_mbps: float | None = None
    delay_ms: float | None = None
    length_km: float | None = None
    attributes: Mapping[str, float] = MappingProxyType({})


@dataclass
class RawTopology:
    """The nodes and links that a file lists, with their repeats and gaps.

    Attributes:
        origin: The file or name that they came from, for messages.
        format: The name of the file's format, for the user.
        directed: Whether u-v and v-u are the two arcs of one link, and not two parallel links.
        geographic: Whether positions are longitude and latitude.
        nodes: The nodes by their ids.
        links: The links in the file's order.
        notes: Sentences for the user about what was assumed.
    """

    origin: str
    format: str
    directed: bool = False
    geographic: bool = False
    nodes: dict[str, RawNode] = field(default_factory=dict)
    links: list[RawLink] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_node(self, node_id: str, node: RawNode) -> None:
        """Add a node.

        Args:
            node_id: What the file's links call it.
            node: Its label and position.

        Raises:
            InputError: If the id is empty or taken, or there are too many nodes.
        """
        if not node_id or node_id in self.nodes:
            fault = f"repeats the id {node_id!r:.60}" if node_id else "has no id"
            raise InputError(
                f"{self.origin}: node number {len(self.nodes) + 1} {fault}. Give it its own."
            )
        self.nodes[node_id] = node
        limits.check_count(len(self.nodes), limits.MAX_NODES, "nodes", self.origin)

    def add_link(self, link: RawLink) -> None:
        """Add a link.

        Args:
            link: A link between nodes that have been added.

        Raises:
            InputError: If an end is not a node, or there are too many links.
        """
        for end in (link.u, link.v):
            if end not in self.nodes:
                fault = f"ends at {end!r:.60}, which is not a node" if end else "lacks an end"
                raise InputError(
                    f"{self.origin}: link number {len(self.links) + 1} {fault}. "
                    "Give it the ids of two listed nodes."
                )
        self.links.append(link)
        # A link may be listed once for each direction.
        limits.check_count((len(self.links) + 1) // 2, limits.MAX_LINKS, "links", self.origin)

    def add_note(self, text: str) -> None:
        """Add a note for the user, unless it is there already."""
        if text not in self.notes:
            self.notes.append(text)
