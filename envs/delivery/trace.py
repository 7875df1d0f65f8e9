"""Load over time, on each direction of each link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Bools, Floats, frozen
from rllib_m4mr.envs.delivery.arcs import arc_names
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.topology import Topology


class Conditions(NamedTuple):
    """What a router may know of the step that it routes for, by way. It lacks the load."""

    capacity_mbps: Floats
    delay_ms: Floats
    up: Bools


class Trace:
    """Read-only arrays indexed [step, way], but `up`, which is [step, link].

    Way 2i is `topology.links[i]` from u to v, and way 2i + 1 is back. `load_mbps` is the
    background traffic offered, which may pass the capacity. One row of capacities or delays
    serves for every step. A link that is down reads 0. `times` label the steps.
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
        self.topology, shape = topology, np.shape(load_mbps)
        links = len(topology.links)
        if len(shape) != 2 or not shape[0] or shape[1] != 2 * links or not links:
            raise InputError(
                f"load_mbps has shape {shape}. Give a row for each step, with a value for each "
                f"direction of the {links} links."
            )
        self.times = tuple(map(str, range(shape[0]) if times is None else times))
        if len(self.times) != shape[0] or len(set(self.times)) != shape[0]:
            raise InputError(f"Give each of the {shape[0]} steps a time of its own.")
        self.up = frozen(_spread("up", True if up is None else up, (shape[0], links)), np.bool_)
        self.capacity_mbps = self._checked("capacity_mbps", capacity_mbps)
        self.delay_ms = self._checked("delay_ms", delay_ms)
        self.load_mbps = self._checked("load_mbps", load_mbps)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, steps: slice) -> "Trace":
        arrays = (self.capacity_mbps, self.delay_ms, self.load_mbps)
        capacity_mbps, delay_ms, load_mbps = (each[steps] for each in arrays)
        up, times = self.up[steps], self.times[steps]
        return Trace(self.topology, capacity_mbps, delay_ms, load_mbps, up=up, times=times)

    def __repr__(self) -> str:
        return f"Trace({self.topology.name!r}, {len(self)} steps, {self.up.shape[1]} links)"

    def conditions(self, step: int) -> Conditions:
        capacity_mbps, delay_ms = self.capacity_mbps[step].copy(), self.delay_ms[step].copy()
        return Conditions(capacity_mbps, delay_ms, self.up[step].repeat(2))

    def _checked(self, what: str, values: ArrayLike) -> Floats:
        up = self.up.repeat(2, axis=1)
        array = np.where(up, _spread(what, values, up.shape), 0.0)
        if (bad := ~(np.isfinite(array) & (array >= 0))).any():
            step, arc = np.unravel_index(bad.argmax(), bad.shape)
            u, v = arc_names(self.topology)[arc]
            raise InputError(
                f"At time {self.times[step]}, from {u} to {v}: {what} is {array[step, arc]:g}. "
                "It must be a finite number, 0 or more."
            )
        array.flags.writeable = False
        return array


def _spread(what: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        return np.broadcast_to(np.asarray(values, dtype=np.float64), shape)
    except ValueError:
        raise InputError(f"{what} must be numbers in the shape {shape}, or one such row.") from None
