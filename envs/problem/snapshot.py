"""The state of every link at one moment: the paper's network link information."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Floats, Ints, frozen
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.topology import Topology

if TYPE_CHECKING:
    import networkx as nx

Reading = tuple[str, str, float, float, float]


class Snapshot:
    """Remaining bandwidth, delay and loss (0 to 1), as read-only arrays over `topology.links`.

    A link that is not `up` can't be used and takes no part in the score. Its values read 0.
    """

    def __init__(
        self,
        topology: Topology,
        bw_mbps: ArrayLike,
        delay_ms: ArrayLike,
        loss: ArrayLike,
        *,
        up: ArrayLike | None = None,
        label: str = "",
    ) -> None:
        if not isinstance(topology, Topology):
            raise InputError("Give a Topology. `snapshot_from_graph` reads a NetworkX graph.")
        self.topology = topology
        self.label = label
        self.up = frozen(np.ones(len(topology.links)) if up is None else up, np.bool_)
        self._check_shape("up", self.up.shape)
        self.bw_mbps = self._checked("bw_mbps", bw_mbps)
        self.delay_ms = self._checked("delay_ms", delay_ms)
        self.loss = self._checked("loss", loss, most=1.0)

    @classmethod
    def from_readings(
        cls, readings: Iterable[Reading], *, label: str = "", topology: Topology | None = None
    ) -> "Snapshot":
        """From `(u, v, bw_mbps, delay_ms, loss)` rows. Other links of `topology` are down."""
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
        return cls(topology, values[0], values[1], values[2], up=up, label=label)

    @classmethod
    def bare(cls, topology: Topology, up: ArrayLike) -> "Snapshot":
        """One that says only which links are up."""
        zeros = np.zeros(len(topology.links))
        return cls(topology, zeros, zeros, zeros, up=up)

    def readings(self) -> list[Reading]:
        """A `(u, v, bw_mbps, delay_ms, loss)` row for each link that is up."""
        values = zip(self.bw_mbps.tolist(), self.delay_ms.tolist(), self.loss.tolist(), strict=True)
        rows = zip(self.topology.links, values, self.up, strict=True)
        return [(*link, *reading) for link, reading, up in rows if up]

    def to_networkx(self) -> "nx.Graph":
        """The links that are up, with the attributes `bw_mbps`, `delay_ms` and `loss`."""
        import networkx as nx

        graph = nx.empty_graph(self.topology.nodes)
        for u, v, bw_mbps, delay_ms, loss in self.readings():
            graph.add_edge(u, v, bw_mbps=bw_mbps, delay_ms=delay_ms, loss=loss)
        return nx.relabel_nodes(graph, self.topology.labels)

    def on(self, topology: Topology) -> "Snapshot":
        """The same readings in another topology's order. It must have every link that is up."""
        if topology == self.topology:
            return self
        return Snapshot.from_readings(self.readings(), label=self.label, topology=topology)

    @cached_property
    def components(self) -> Ints:
        """A number for each node, the same for nodes that working links join."""
        leader = list(range(len(self.topology.nodes)))

        def find(node: int) -> int:
            while leader[node] != node:
                leader[node] = leader[leader[node]]
                node = leader[node]
            return node

        for u, v in self.topology.ends[self.up].tolist():
            leader[find(u)] = find(v)
        return frozen([find(node) for node in range(len(leader))], np.int32)

    def largest_component(self) -> Ints:
        """The indices of the nodes in the largest piece that working links join."""
        return np.flatnonzero(self.components == np.bincount(self.components).argmax())

    def __repr__(self) -> str:
        return f"Snapshot({self.label!r}, {self.up.sum()} of {len(self.up)} links up)"

    def _check_shape(self, what: str, shape: tuple[int, ...]) -> None:
        if shape != (len(self.topology.links),):
            raise InputError(
                f"Snapshot {self.label!r}: {what} has shape {shape}. "
                f"Give one value for each of the {len(self.topology.links)} links."
            )

    def _checked(self, what: str, values: ArrayLike, most: float = np.inf) -> Floats:
        array = np.asarray(values, dtype=np.float64)
        self._check_shape(what, array.shape)
        array = np.where(self.up, array, 0.0)
        valid = np.isfinite(array) & (array >= 0) & (array <= most)
        if not valid.all():
            link = int(valid.argmin())
            u, v = self.topology.links[link]
            allowed = "a finite number, 0 or more" if most == np.inf else f"from 0 to {most:g}"
            raise InputError(
                f"Snapshot {self.label!r}, link {u}-{v}: {what} is {array[link]:g}. "
                f"It must be {allowed}."
            )
        return frozen(array)
