"""A network as its file lists it, whatever the format."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.envs import InputError


class ListedNode(NamedTuple):
    label: str = ""
    position: tuple[float, float] | None = None


class ListedLink(NamedTuple):
    u: str
    v: str
    capacity_mbps: float | None = None
    delay_ms: float | None = None
    length_km: float | None = None


@dataclass
class Outline:
    """Nodes by their ids, and links with their repeats and gaps.

    If it is `directed`, u-v and v-u are the two directions of one link, and otherwise two links.
    If it is `geographic`, positions are longitude and latitude. `notes` say what was assumed.
    """

    origin: str
    format: str
    directed: bool = False
    geographic: bool = False
    nodes: dict[str, ListedNode] = field(default_factory=dict)
    links: list[ListedLink] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_node(self, identity: str, node: ListedNode) -> None:
        if not identity or identity in self.nodes:
            fault = f"repeats the id {identity!r:.60}" if identity else "has no id"
            raise InputError(
                f"{self.origin}: node number {len(self.nodes) + 1} {fault}. Give it its own."
            )
        self.nodes[identity] = node
        limits.check_count(len(self.nodes), limits.NODES, "nodes", self.origin)

    def add_link(self, link: ListedLink) -> None:
        for end in (link.u, link.v):
            if end not in self.nodes:
                fault = f"ends at {end!r:.60}, which is not a node" if end else "lacks an end"
                raise InputError(
                    f"{self.origin}: link number {len(self.links) + 1} {fault}. "
                    "Give it the ids of two listed nodes."
                )
        self.links.append(link)
        # A link may be listed once for each direction.
        limits.check_count((len(self.links) + 1) // 2, limits.LINKS, "links", self.origin)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
