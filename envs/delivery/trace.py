"""A trace: the background load over time, on each direction of each link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Bools, Floats, frozen
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.topology import Topology

# A router is told of a drained arc as one that loses this share of packets, whatever its load.
DRAINED_LOSS = 1.0


class Conditions(NamedTuple):
    """What a router may know of the step that it routes for. That excludes the load.

    Attributes:
        capacity_mbps: Each arc's capacity.
        delay_ms: Each arc's delay.
        up: Whether each arc works.
    """

    capacity_mbps: Floats
    delay_ms: Floats
    up: Bools


class Trace:
    """A network's capacities, delays, failures and background load, step by step.

    An *arc* is one direction of a link: arc 2i is `topology.links[i]` from u to v, and arc 2i + 1
    is back. Each argument becomes an attribute, and the arrays are read-only. A link that is down
    reads 0. `len(trace)` is the number of steps, and a slice of a trace is a trace.

    Args:
        topology: The nodes and links.
        capacity_mbps: The capacities, shape (steps, arcs). One row or one number serves for every
            step.
        delay_ms: The delays, likewise.
        load_mbps: The background traffic offered, shape (steps, arcs). It may exceed the capacity.
        up: Whether each link works, shape (steps, links). By default all do.
        times: A distinct label for each step. By default its number.

    Raises:
        InputError: If an array has the wrong shape, a value is negative or not finite, or the
            times are not one for each step.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.Topology.from_links([("a", "b")], name="pair")
        >>> loads = [[10, 0], [60, 5], [120, 5]]  # From a to b, and back.
        >>> trace = m4mr.Trace(topology, capacity_mbps=100, delay_ms=2, load_mbps=loads)
        >>> trace
        Trace('pair', 3 steps, 1 links)
        >>> trace[1:].load_mbps.tolist()
        [[60.0, 5.0], [120.0, 5.0]]
    """

    def __init__(
        self,
        topology: Topology,
        capacity_mbps: ArrayLike,
        delay_ms: ArrayLike,
        load_mbps: ArrayLike,
        *,
        up: ArrayLike | None = None,
        times: Sequence[str] | None = None,
    ) -> None:
        self.topology = topology
        shape = np.shape(load_mbps)
        links = len(topology.links)
        if shape[1:] != (2 * links,) or 0 in shape:
            raise InputError(
                f"load_mbps has shape {shape}. Give a row for each step, with a value for each "
                f"direction of the {links} links."
            )
        steps = shape[0]
        self.times = tuple(map(str, range(steps) if times is None else times))
        if len(self.times) != steps or len(set(self.times)) != steps:
            raise InputError(f"Give each of the {steps} steps a time of its own.")
        if up is None:
            up = True
        self.up = frozen(_broadcast("up", up, (steps, links)), np.bool_)
        self.capacity_mbps = self._checked("capacity_mbps", capacity_mbps)
        self.delay_ms = self._checked("delay_ms", delay_ms)
        self.load_mbps = self._checked("load_mbps", load_mbps)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, steps: slice) -> "Trace":
        return Trace(
            self.topology,
            self.capacity_mbps[steps],
            self.delay_ms[steps],
            self.load_mbps[steps],
            up=self.up[steps],
            times=self.times[steps],
        )

    def __repr__(self) -> str:
        return f"Trace({self.topology.name!r}, {len(self)} steps, {self.up.shape[1]} links)"

    def conditions(self, step: int) -> Conditions:
        """Returns what a router may know of a step, which is all but its load.

        Args:
            step: The step's number, counted from 0.

        Returns:
            A named tuple of `capacity_mbps`, `delay_ms` and `up`, each with a value for each arc.
        """
        return Conditions(
            capacity_mbps=self.capacity_mbps[step].copy(),
            delay_ms=self.delay_ms[step].copy(),
            up=self.up[step].repeat(2),
        )

    def _checked(self, name: str, values: ArrayLike) -> Floats:
        """Returns a read-only array (steps, arcs), 0 where down. Raises for a bad value."""
        up = self.up.repeat(2, axis=1)
        array = np.where(up, _broadcast(name, values, up.shape), 0.0)
        valid = np.isfinite(array) & (array >= 0)
        if not valid.all():
            step, arc = np.unravel_index(valid.argmin(), valid.shape)
            u, v = arc_names(self.topology)[arc]
            raise InputError(
                f"At time {self.times[step]}, from {u} to {v}: {name} is {array[step, arc]:g}. "
                "It must be a finite number, 0 or more."
            )
        array.flags.writeable = False
        return array


def _broadcast(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, dtype=np.float64), shape)
    except ValueError:
        raise InputError(f"{name} must be numbers in the shape {shape}, or one such row.") from None
