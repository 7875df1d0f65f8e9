"""The capacity of each cable: from the topology, from its ports' speeds, or by default."""

from collections import Counter
from collections.abc import Sequence

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.network.wiring import Cable
from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.problem.topology import Link


class CableCapacities:
    """Says what each cable of a link can carry.

    Args:
        topology: The network as it was described, which may be empty.
        default_mbps: The capacity of a cable that nothing is known of.
        uses_port_speeds: Whether the ports' speeds count before that default.

    Attributes:
        port_speeds_mbps: The speed that each port reports, or 0 if it doesn't know.
    """

    def __init__(self, topology: Topology, default_mbps: float, uses_port_speeds: bool) -> None:
        self.port_speeds_mbps: dict[SwitchPort, float] = {}
        self._default_mbps = default_mbps
        self._uses_port_speeds = uses_port_speeds
        self._described_mbps: dict[Link, tuple[float, ...]] = {}
        if topology.capacity_mbps is not None:
            for arc, index in topology.link_index.items():
                u, v = arc
                parallel = topology.parallel_mbps.get(arc) or topology.parallel_mbps.get((v, u))
                self._described_mbps[arc] = parallel or (float(topology.capacity_mbps[index]),)

    def described_count(self, link: Link) -> int:
        """Return how many cables the topology gives a capacity for."""
        return len(self._described_mbps.get(link, ()))

    def of(self, arc: Link, cables: Sequence[Cable]) -> tuple[float, ...]:
        """Return the capacity of each of an arc's working cables.

        A topology names no ports. So where it lists unequal cables, they are told apart by their
        ports' speeds, and if those are not the listed capacities, each counts as the narrowest.
        """
        speeds_mbps = [self._speed_mbps(arc, cable) for cable in cables]
        described_mbps = self._described_mbps.get(arc)
        if described_mbps:
            if Counter(speeds_mbps) <= Counter(described_mbps):
                return tuple(speeds_mbps)
            return (min(described_mbps),) * len(cables)
        if self._uses_port_speeds:
            return tuple(speed or self._default_mbps for speed in speeds_mbps)
        return (self._default_mbps,) * len(cables)

    def _speed_mbps(self, arc: Link, cable: Cable) -> float:
        speeds_mbps = map(self.port_speeds_mbps.get, cable.ends(arc))
        return min(filter(None, speeds_mbps), default=0.0)
