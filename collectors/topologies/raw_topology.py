"""A network as its file lists it, before anything is merged or filled in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import abridged_list

MAX_NAMES_OF_A_KIND = 10  # In the note on what was left out.

Position = tuple[float, float]  # Either x and y, or longitude and latitude in degrees.


class RawNode(NamedTuple):
    """A node as a file lists it.

    Attributes:
        label: Its name, or "" if it has only an id.
        position: Its coordinates, if the file gives them.
        datapath_id: Its OpenFlow datapath id, if the file gives one beside its name.
    """

    label: str = ""
    position: Position | None = None
    datapath_id: int | None = None


class RawLink(NamedTuple):
    """A link, or one arc of it, as a file lists it. A value that the file lacks is None.

    Attributes:
        u: The id of the node that it starts at.
        v: The id of the node that it ends at.
        capacity_mbps: Its capacity.
        delay_ms: Its delay when idle.
        length_km: Its length, from which a missing delay is derived.
        attributes: Its further attributes, such as `energy`, by name.
        u_port: The name of its port at `u`, or "".
        v_port: The same at `v`.
    """

    u: str
    v: str
    capacity_mbps: float | None = None
    delay_ms: float | None = None
    length_km: float | None = None
    attributes: Mapping[str, float] = MappingProxyType({})
    u_port: str = ""
    v_port: str = ""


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
        notes: Sentences for the user about what was assumed or left out.
        warnings: Those of the notes that a Python caller is warned of.
        left_out: The names of what was not used, by its kind, such as "node attributes".
    """

    origin: str
    format: str
    directed: bool = False
    geographic: bool = False
    nodes: dict[str, RawNode] = field(default_factory=dict)
    links: list[RawLink] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, dict[str, None]] = field(default_factory=dict)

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

    def add_ends(self, u: str, v: str) -> None:
        """Add a link's ends as nodes, unless they are there, for a format that lists no nodes."""
        for end in (u, v):
            if end and end not in self.nodes:
                self.add_node(end, RawNode())

    def add_note(self, text: str, *, warn: bool = False) -> None:
        """Add a note for the user, unless it is there already.

        Args:
            text: The note.
            warn: Whether it tells of something left out, so that a Python caller is warned too.
        """
        if text not in self.notes:
            self.notes.append(text)
            if warn:
                self.warnings.append(text)

    def leave_out(self, kind: str, names: Iterable[object] | None = None) -> None:
        """Record parts of the file that are not used, for `note_left_out`.

        Args:
            kind: What they are, in the plural, such as "sections".
            names: Their names. With None, the kind says it all, as "comments" does.
        """
        if names is None:
            self.left_out.setdefault(kind, {})
            return
        for name in names:
            self.left_out.setdefault(kind, {})[f"{name!r:.60}"] = None

    def note_left_out(self) -> None:
        """Add one note that names everything given to `leave_out`."""
        parts = [
            f"{kind} {abridged_list(list(names), MAX_NAMES_OF_A_KIND)}".rstrip()
            for kind, names in self.left_out.items()
        ]
        if parts:
            self.add_note(f"Left out: {'; '.join(parts)}.", warn=True)
