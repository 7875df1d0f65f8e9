"""The state of every link at one moment: the paper's network link information."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Floats, Ints, frozen
from rllib_m4mr.envs.errors import InputError, abridged_list
from rllib_m4mr.envs.problem.attributes import STANDARD_READINGS, checked_attributes, matching_name
from rllib_m4mr.envs.problem.topology import Link, Topology

if TYPE_CHECKING:
    import networkx as nx

    from rllib_m4mr.envs.problem.tree import Tree

MAX_ATTRIBUTES_LISTED = 12

# One link's state: (u, v, bw_mbps, delay_ms, loss).
Reading = tuple[str, str, float, float, float]


class Snapshot:
    """The state of every link at one moment: its remaining bandwidth, delay and loss.

    Each argument becomes an attribute. The arrays are read-only, and have one value for each of
    `topology.links`. A link that is down can't be used, takes no part in the score, and reads 0.

    Args:
        topology: The nodes and links.
        bw_mbps: The bandwidth that each link has left.
        delay_ms: Each link's delay.
        loss: The share of packets that each link drops, from 0 to 1.
        up: Whether each link works. By default all do.
        label: A name for messages and reports, such as the time of the reading.
        attributes: Further link attributes, such as `energy`: for each name, a number for each
            link, or NaN where a link lacks it. They are added to those of the topology.

    Raises:
        InputError: If an array has the wrong length, or a working link has a value out of range.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> rows = [("a", "b", 20, 1.5, 0), ("b", "c", 5, 8, 0.01)]
        >>> snapshot = m4mr.Snapshot.from_readings(rows, label="noon")
        >>> snapshot
        Snapshot('noon', 2 of 2 links up)
        >>> snapshot.bw_mbps.tolist()
        [20.0, 5.0]
    """

    attributes: Mapping[str, Floats] = MappingProxyType({})  # For an earlier release's pickle.

    def __init__(
        self,
        topology: Topology,
        bw_mbps: ArrayLike,
        delay_ms: ArrayLike,
        loss: ArrayLike,
        *,
        up: ArrayLike | None = None,
        label: str = "",
        attributes: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(topology, Topology):
            raise InputError("Give a Topology. `snapshot_from_graph` reads a NetworkX graph.")
        self.topology = topology
        self.label = label
        if up is None:
            up = np.ones(len(topology.links))
        self.up = frozen(up, np.bool_)
        self._check_shape("up", self.up.shape)
        self.bw_mbps = self._checked("bw_mbps", bw_mbps)
        self.delay_ms = self._checked("delay_ms", delay_ms)
        self.loss = self._checked("loss", loss, maximum=1.0)
        given = checked_attributes(attributes or {}, len(topology.links))
        self.attributes = {
            name: frozen(np.where(self.up, values, 0.0))
            for name, values in {**topology.attributes, **given}.items()
        }

    @classmethod
    def from_readings(
        cls, readings: Iterable[Reading], *, label: str = "", topology: Topology | None = None
    ) -> "Snapshot":
        """Makes a snapshot from one row for each working link.

        Args:
            readings: Rows of `(u, v, bw_mbps, delay_ms, loss)`.
            label: A name for messages and reports.
            topology: The network. Those of its links that have no row are down. By default it
                consists of the rows' links.

        Returns:
            The snapshot.

        Raises:
            InputError: If a link is listed twice or is not in `topology`, or a value is out of
                range.
        """
        rows = list(readings)
        topology = topology or Topology.from_links((u, v) for u, v, *_ in rows)
        values = np.zeros((3, len(topology.links)))
        up = np.zeros(len(topology.links), dtype=bool)
        for u, v, *reading in rows:
            link = topology.link_index.get((str(u), str(v)))
            if link is None:
                raise InputError(f"Snapshot {label!r} has link {u}-{v}, which the topology lacks.")
            if up[link]:
                raise InputError(f"Snapshot {label!r} lists link {u}-{v} twice. Keep one.")
            values[:, link] = reading
            up[link] = True
        bw_mbps, delay_ms, loss = values
        return cls(topology, bw_mbps, delay_ms, loss, up=up, label=label)

    @classmethod
    def bare(cls, topology: Topology, up: ArrayLike) -> "Snapshot":
        """Makes a snapshot that says only which links are up, for questions of connectivity.

        Args:
            topology: The nodes and links.
            up: Whether each link works.

        Returns:
            A snapshot in which every bandwidth, delay and loss is 0.
        """
        zeros = np.zeros(len(topology.links))
        return cls(topology, zeros, zeros, zeros, up=up)

    def readings(self) -> list[Reading]:
        """Returns a `(u, v, bw_mbps, delay_ms, loss)` row for each link that is up."""
        values = zip(self.bw_mbps.tolist(), self.delay_ms.tolist(), self.loss.tolist(), strict=True)
        rows = zip(self.topology.links, values, self.up, strict=True)
        return [(*link, *reading) for link, reading, up in rows if up]

    def link_values(self, name: str, links: "Tree | Iterable[Link]") -> Floats:
        """Reads one figure off some links, as an objective does.

        Args:
            name: `bw_mbps`, `delay_ms`, `loss`, or a further attribute. Case and a unit in
                brackets make no difference, so `energy` finds `Energy (W)`.
            links: A tree, or pairs of node names.

        Returns:
            A value for each of those links, in their order.

        Raises:
            InputError: If there is no such link or attribute, or one of the links lacks it.

        Example:
            >>> import rllib_m4mr as m4mr
            >>> snapshot = m4mr.Snapshot.from_readings([("a", "b", 20, 1, 0), ("b", "c", 5, 8, 0)])
            >>> snapshot = snapshot.with_attributes({"energy": [3, 4]})
            >>> tree = m4mr.Tree(m4mr.Group("a", ["c"]), [("a", "b"), ("b", "c")])
            >>> float(snapshot.link_values("energy", tree).sum())
            7.0
        """
        link_index = self.topology.link_index
        pairs = links if isinstance(links, Iterable) else links.links
        try:
            indices = [link_index[str(u), str(v)] for u, v in pairs]
        except KeyError as error:
            link = "-".join(error.args[0])
            raise InputError(f"Snapshot {self.label!r} has no link {link}.") from None
        if name in STANDARD_READINGS:
            readings: Floats = getattr(self, name)
            return readings[indices]
        values = self.attributes[self.attribute_name(name)][indices]
        if np.isnan(values).any():
            raise self._missing_value_error(name, indices[np.isnan(values).argmax()])
        return values

    def attribute(self, name: str) -> Floats:
        """Returns a further attribute's value for each of `topology.links`.

        Raises:
            InputError: If there is no such attribute, or a working link lacks it.
        """
        values = self.attributes[self.attribute_name(name)]
        if np.isnan(values).any():
            raise self._missing_value_error(name, int(np.isnan(values).argmax()))
        return values

    def has_attribute(self, name: str) -> bool:
        """Returns whether every working link has a further attribute."""
        found = matching_name(name, self.attributes)
        return found is not None and not np.isnan(self.attributes[found]).any()

    def attribute_name(self, name: str) -> str:
        """Returns the key in `attributes` that `name` stands for, whatever its case or unit.

        Raises:
            InputError: If there is no such attribute.
        """
        found = matching_name(name, self.attributes)
        if found is None:
            raise InputError(
                f"The link attribute {name!r:.60} is missing. {self.describe_attributes()} Give "
                "it as a column of plain numbers, or as an attribute of the graph's edges."
            )
        return found

    def describe_attributes(self) -> str:
        """Returns a sentence that lists the further attributes, for messages."""
        names = [f"{name!r:.60}" for name in self.attributes]
        listed = abridged_list(names, MAX_ATTRIBUTES_LISTED) or "none"
        return f"Besides bandwidth, delay and loss, snapshot {self.label!r} has {listed}."

    def with_attributes(self, attributes: Mapping[str, ArrayLike]) -> "Snapshot":
        """Makes a copy with further link attributes added or replaced.

        Args:
            attributes: For each name, a number for each of `topology.links`.

        Raises:
            InputError: If a name is reserved, or the values are not one number for each link.
        """
        return Snapshot(
            self.topology,
            self.bw_mbps,
            self.delay_ms,
            self.loss,
            up=self.up,
            label=self.label,
            attributes={**self.attributes, **attributes},
        )

    def to_networkx(self) -> "nx.Graph":
        """Converts the snapshot to a NetworkX graph.

        Returns:
            A graph of all the nodes, and of the links that are up. Each edge has the attributes
                `bw_mbps`, `delay_ms` and `loss`, and any further ones but `weight`. NetworkX's
                algorithms would take that one as each link's length without being asked to.
        """
        import networkx as nx

        graph = nx.empty_graph(self.topology.nodes)
        for u, v, bw_mbps, delay_ms, loss in self.readings():
            graph.add_edge(u, v, bw_mbps=bw_mbps, delay_ms=delay_ms, loss=loss)
        for name, values in self.attributes.items():
            if name == "weight":
                continue
            for link in np.flatnonzero(self.up & ~np.isnan(values)):
                graph.edges[self.topology.links[link]][name] = float(values[link])
        return nx.relabel_nodes(graph, self.topology.labels)

    def on(self, topology: Topology) -> "Snapshot":
        """Puts the same readings on another topology.

        Args:
            topology: A topology that has every link that is up here, in any order.

        Returns:
            A snapshot of `topology`, in which its other links are down. It gains any further link
                attributes that only `topology` has.

        Raises:
            InputError: If `topology` lacks a link that is up here.
        """
        if topology == self.topology:
            absent = topology.attributes.keys() - self.attributes.keys()
            inherited = {name: topology.attributes[name] for name in sorted(absent)}
            return self.with_attributes(inherited) if inherited else self
        moved = Snapshot.from_readings(self.readings(), label=self.label, topology=topology)
        if not self.attributes:
            return moved
        # A link that is unknown here is down there, so any value serves for it.
        origins = [self.topology.link_index.get(link, 0) for link in topology.links]
        return moved.with_attributes(
            {name: values[origins] for name, values in self.attributes.items()}
        )

    @cached_property
    def components(self) -> Ints:
        """Each node's connected component: a number shared by nodes that working links join."""
        # Union-find, with path halving.
        parent = list(range(len(self.topology.nodes)))

        def find_root(node: int) -> int:
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        for u, v in self.topology.ends[self.up].tolist():
            parent[find_root(u)] = find_root(v)
        return frozen([find_root(node) for node in range(len(parent))], np.int32)

    def largest_component(self) -> Ints:
        """Returns the indices of the nodes in the largest connected component."""
        largest = np.bincount(self.components).argmax()
        return np.flatnonzero(self.components == largest)

    def __repr__(self) -> str:
        return f"Snapshot({self.label!r}, {self.up.sum()} of {len(self.up)} links up)"

    def _missing_value_error(self, name: str, link: int) -> InputError:
        u, v = self.topology.links[link]
        return InputError(
            f"Snapshot {self.label!r}, link {u}-{v}: {name} is missing or is no plain number. "
            "Give it for every working link."
        )

    def _check_shape(self, name: str, shape: tuple[int, ...]) -> None:
        if shape != (len(self.topology.links),):
            raise InputError(
                f"Snapshot {self.label!r}: {name} has shape {shape}. "
                f"Give one value for each of the {len(self.topology.links)} links."
            )

    def _checked(self, name: str, values: ArrayLike, maximum: float = np.inf) -> Floats:
        """Returns a read-only copy, with 0 for links that are down. Raises for a bad value."""
        array = np.asarray(values, dtype=np.float64)
        self._check_shape(name, array.shape)
        array = np.where(self.up, array, 0.0)
        valid = np.isfinite(array) & (array >= 0) & (array <= maximum)
        if not valid.all():
            link = int(valid.argmin())
            u, v = self.topology.links[link]
            allowed = (
                "a finite number, 0 or more" if maximum == np.inf else f"from 0 to {maximum:g}"
            )
            raise InputError(
                f"Snapshot {self.label!r}, link {u}-{v}: {name} is {array[link]:g}. "
                f"It must be {allowed}."
            )
        return frozen(array)
